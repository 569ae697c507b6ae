#pragma once

// All that a program or a plugin usually needs.

#include "dingo/cluster/cluster.h"
#include "dingo/library/fit.h"
#include "dingo/library/minimize.h"
#include "dingo/library/settings.h"
#include "dingo/methods/parts/batched_search.h"
#include "dingo/methods/parts/local_newton.h"
#include "dingo/models/losses.h"
#include "dingo/models/model.h"
#include "dingo/problem/check.h"
#include "dingo/problem/problem.h"
#include "dingo/run/run.h"
