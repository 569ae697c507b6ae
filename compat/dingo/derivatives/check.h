#pragma once

#include "dingo/problem/check.h"
