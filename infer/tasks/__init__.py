"""One file for each verb of the public interface."""
