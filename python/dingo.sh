#!/bin/sh
# A wheel's bin/dingo, through which the command starts its ranks. The package sets DINGO_PYTHON.
exec "${DINGO_PYTHON:-python3}" -P -m dingo_optim "$@"
