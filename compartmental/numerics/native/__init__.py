"""Machine code for many runs of one model, generated through LLVM. No C compiler is needed."""
