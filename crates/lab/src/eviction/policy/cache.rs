//! What every policy implements.

#[derive(Clone, Copy)]
pub struct Setup {
    /// How many keys fit; at least one.
    pub size: usize,
    /// Every key's index is below this.
    pub keys: usize,
    /// Without one, hyperbolic adapts its own.
    pub beta: Option<f64>,
    pub seed: u64,
}

#[derive(Clone, Copy)]
pub struct Key {
    pub index: u32,
    pub cost: u32,
    pub hash: u64,
}

pub trait Cache {
    /// Whether the key was cached. Afterwards it is.
    fn request(&mut self, key: Key) -> bool;

    fn beta(&self) -> Option<f64> {
        None
    }
}
