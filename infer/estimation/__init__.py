"""From a log density to estimates: modes, sampling and their diagnostics."""
