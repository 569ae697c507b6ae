#pragma once

#include "dingo/problem/problem.h"
