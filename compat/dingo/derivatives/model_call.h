#pragma once

#include "dingo/derivatives/autograd/model_call.h"
