import os
import tempfile

# The matrices are tiny, and the workers already fill the cores: threads of BLAS would only wait on each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["COMPARTMENTAL_CACHE"] = (cache := tempfile.TemporaryDirectory(ignore_cleanup_errors=True)).name
