#pragma once

// All that a program or a plugin usually needs.

#include "dingo/cluster/cluster.h"
#include "dingo/library/fit.h"
#include "dingo/library/minimize.h"
#include "dingo/library/settings.h"
#include "dingo/methods/line_search.h"
#include "dingo/methods/local_newton.h"
#include "dingo/methods/run.h"
#include "dingo/models/losses.h"
#include "dingo/models/model.h"
#include "dingo/problem/check.h"
#include "dingo/problem/problem.h"
