#pragma once

#include "dingo/placement/placement.h"
