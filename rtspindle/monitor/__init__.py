"""Private: the operator's page, and the process that serves it. It subscribes like anyone else."""
