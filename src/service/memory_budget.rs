//! The memory budget (`--max-memory`) that all requests share, from their first byte read to their last byte sent.
//!
//! A request reserves memory before it allocates, by the estimates here. `benches/load.py` compares them with what a
//! server really holds.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use swoop_core::internal::error::{Error, ErrorKind, Result};

use super::admission::over_limit_message;

/// For each request: its threads' stacks, and the buffers of its response.
pub const BYTES_PER_REQUEST: usize = 256 << 10;
/// For each connection's buffers.
pub const BYTES_PER_CONNECTION: usize = 128 << 10;
/// For each byte that is uploaded or decompressed, since it is held as text, in a message, and as residues.
pub const BYTES_PER_INPUT_BYTE: usize = 5;
/// For each sequence, beyond its text.
pub const BYTES_PER_SEQUENCE: usize = 1 << 10;
/// For each entry in a list of ids or taxa, beyond its text.
pub const BYTES_PER_LIST_ENTRY: usize = 384;

/// A reservation is large if it exceeds the budget divided by this. Large ones may not use the budget's last quarter.
const LARGE_SHARE_DIVISOR: usize = 128;

/// The bytes that requests and connections have reserved, and their limit.
pub struct MemoryBudget {
    limit: usize,
    used: AtomicUsize,
}

/// The bytes of the budget that one request or connection holds. They are released on drop.
pub struct MemoryReservation {
    budget: Arc<MemoryBudget>,
    bytes: AtomicUsize,
}

impl MemoryBudget {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, used: AtomicUsize::new(0) })
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub fn is_half_used(&self) -> bool {
        self.used() > self.limit / 2
    }

    /// Starts a reservation with `bytes`, even past the limit. Only [`MemoryReservation::grow`] refuses.
    pub fn reserve(self: &Arc<Self>, bytes: usize) -> MemoryReservation {
        self.used.fetch_add(bytes, Relaxed);
        MemoryReservation { budget: self.clone(), bytes: bytes.into() }
    }
}

impl MemoryReservation {
    /// Reserves `bytes` more. Fails with `TooLarge` if the request could never fit, and with `Busy` if it may fit
    /// later.
    pub fn grow(&self, bytes: usize) -> Result<()> {
        let &MemoryBudget { limit, ref used } = &*self.budget;
        let new_size = self.bytes.load(Relaxed).saturating_add(bytes);
        let ceiling = if new_size > limit / LARGE_SHARE_DIVISOR { limit / 4 * 3 } else { limit };
        // Connections take at most an eighth of the budget, so a request of up to half fits once the others have ended.
        if new_size > limit / 2 {
            let what = "the request needs over half of the memory for all requests; send it in parts";
            return Err(Error::new(ErrorKind::TooLarge, over_limit_message(what, limit, "max-memory")));
        }
        let busy = |_| {
            Error::new(
                ErrorKind::Busy,
                over_limit_message("other requests hold the memory, so try again later", limit, "max-memory"),
            )
        };
        used.fetch_update(Relaxed, Relaxed, |used| Some(used + bytes).filter(|&total| total <= ceiling))
            .map_err(busy)?;
        self.bytes.fetch_add(bytes, Relaxed);
        Ok(())
    }
}

impl Drop for MemoryReservation {
    fn drop(&mut self) {
        self.budget.used.fetch_sub(*self.bytes.get_mut(), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_reservations_leave_room_for_small_ones_and_all_are_released() {
        const MIB: usize = 1 << 20;
        let budget = MemoryBudget::new(128 * MIB);
        let [first, second] = [(); 2].map(|()| budget.reserve(0));
        let kind = |result: Result<()>| result.err().map(|error| error.kind());
        assert_eq!(
            [65 * MIB, usize::MAX, 64 * MIB].map(|bytes| kind(first.grow(bytes))),
            [Some(ErrorKind::TooLarge), Some(ErrorKind::TooLarge), None]
        );
        assert_eq!(kind(second.grow(33 * MIB)), Some(ErrorKind::Busy));
        let small = Vec::from_iter(
            std::iter::repeat_with(|| budget.reserve(0)).take_while(|reservation| reservation.grow(MIB).is_ok()),
        );
        assert_eq!((small.len(), budget.used()), (64, 128 * MIB));
        drop((first, small));
        assert_eq!((kind(second.grow(2 * MIB)), budget.used()), (None, 2 * MIB));
    }
}
