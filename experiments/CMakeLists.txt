# The dingo command.
