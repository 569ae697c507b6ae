#pragma once

#include "dingo/derivatives/chunks/chunked_loss.h"
