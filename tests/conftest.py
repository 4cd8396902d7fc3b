import os
import tempfile

# The workers fill the cores, and the threads of NumPy's BLAS would spin as they wait for one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax

# Compiling is most of the tests' time, and these flags cut it to a fifth. An unknown flag aborts.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0"
    )
# Workers and subprocesses share compiled programs, and the user's own cache is left alone.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(tempfile.gettempdir(), "jaxlibor-test-cache"))
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
jax.config.update("jax_enable_x64", True)
