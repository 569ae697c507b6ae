#pragma once

#include "dingo/placement/world.h"
