"""Rasters as inputs: an upload, and the covariates and people that a new fit takes from one."""
