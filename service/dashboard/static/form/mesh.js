// Whether a smooth surface is drawn on a mesh, which a spacing implies.

export const isOnMesh = ({ approximation, spacing_km }) => approximation === "mesh" || Boolean(spacing_km);
