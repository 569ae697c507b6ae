#pragma once

#include "dingo/transport/mpi_transport.h"
