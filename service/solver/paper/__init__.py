"""The paper's method. In its order: `relay_selection`, ESGA's `fitness`, two-way water filling
(`rates`), Algorithm 1 (`algorithm`), and the `baselines`."""
