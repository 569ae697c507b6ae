#pragma once

#include "dingo/transport/transport.h"
