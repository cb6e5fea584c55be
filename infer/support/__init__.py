"""Services that every other folder uses: messages, progress bars, processors, and writing files safely."""
