"""R0 of a model with periodic rates or repeating pulses (Bacaer and Guernaoui, 2006; Wang and Zhao, 2008)."""
