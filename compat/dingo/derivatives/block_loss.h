#pragma once

#include "dingo/derivatives/chunks/block_loss.h"
