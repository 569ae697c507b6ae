#pragma once

#include "dingo/transport/nccl_transport.h"
