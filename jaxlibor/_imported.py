"""When the package began to load. A source file that changed since may not be the code that is running."""

import time

IMPORTED_AT = time.time()
