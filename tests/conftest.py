import os

# The matrices are tiny, and the workers already fill the cores: threads of BLAS would only wait on each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
