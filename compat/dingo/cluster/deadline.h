#pragma once

#include "dingo/transport/deadline.h"
