//! Varies the order of what a GPU may run in any order (streams, blocks and warps), under `GPUSIM_SEED`.

/// A seeded shuffler. Without a seed it leaves the order as it is.
pub struct OrderShuffler(Option<fastrand::Rng>);

impl OrderShuffler {
    pub fn new(seed: Option<u64>) -> Self {
        Self(seed.map(fastrand::Rng::with_seed))
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        if let Some(rng) = &mut self.0 {
            rng.shuffle(items);
        }
    }
}
