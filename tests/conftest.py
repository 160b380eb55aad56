import os

# Tests start more ranks than there are cores, and CI runs them as root.
os.environ.update(
    MPIR_CVAR_ENABLE_HEAVY_YIELD="1",
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_mpi_yield_when_idle="1",
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
    OPENBLAS_NUM_THREADS="1",
)
