# What the fault tests add to deploy/compose.yaml. Only a debug build obeys this variable.
services:
  validator-3:
    environment:
      GRIDTALLY_TEST_CLOCK_SKEW_MS: ${SKEW_MS:-0}
