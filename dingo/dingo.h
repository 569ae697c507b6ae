#pragma once

// All that a program or a plugin usually needs.

// To minimise a module's loss, or a sum of terms:
#include "dingo/library/fit.h"
#include "dingo/library/minimize.h"
#include "dingo/library/settings.h"
// To write a model, and to check its derivatives:
#include "dingo/models/losses.h"
#include "dingo/models/model.h"
#include "dingo/problem/check.h"
// To write a method:
#include "dingo/cluster/cluster.h"
#include "dingo/methods/parts/batched_search.h"
#include "dingo/methods/parts/local_newton.h"
#include "dingo/run/method.h"
// To build a problem once, and run several methods on it:
#include "dingo/problem/problem.h"
#include "dingo/run/run.h"
