//! The order of whatever a GPU may run in any order.

/// Without a seed, things keep the order in which they are given.
pub struct OrderShuffler(Option<fastrand::Rng>);

impl OrderShuffler {
    pub fn new(seed: Option<u64>) -> Self {
        Self(seed.map(fastrand::Rng::with_seed))
    }

    pub fn shuffle<T>(&mut self, things: &mut [T]) {
        if let Some(rng) = &mut self.0 {
            rng.shuffle(things);
        }
    }
}
