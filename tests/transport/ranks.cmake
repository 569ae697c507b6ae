# Runs the transport suite in one process, and on real ranks.

dingo_test_program(transport)

function(dingo_ranks_test name ranks tags)
  add_test(NAME ${name} COMMAND "${MPIEXEC_EXECUTABLE}" --allow-run-as-root --oversubscribe
    --bind-to none --host localhost:${ranks} -n ${ranks} --mca pml ob1 --mca btl self,vader
    --mca btl_vader_single_copy_mechanism none --mca oob_tcp_if_include lo
    --mca plm_rsh_agent false $<TARGET_FILE:test_transport> "${tags}")
  set_tests_properties(${name} PROPERTIES TIMEOUT 300 SKIP_REGULAR_EXPRESSION "SKIPPED: needs"
    FAIL_REGULAR_EXPRESSION "No test cases matched")
endfunction()

dingo_ranks_test(transport_mpi_2 2 "[ranks],[mpi]")
dingo_ranks_test(transport_mpi_3 3 "[ranks],[mpi]")
dingo_ranks_test(transport_nccl_1 1 "[nccl]")
dingo_ranks_test(transport_nccl_2 2 "[nccl]")
