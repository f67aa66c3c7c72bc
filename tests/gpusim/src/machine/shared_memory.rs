//! A block's shared memory, with the history of accesses that finds races and reads of unwritten bytes.
//!
//! Time advances at each barrier of the block or of a warp. Every word records which threads last read it, wrote it and
//! updated it atomically, and when. A word that is accessed by bytes or halves gets a history for each byte.

use std::ops::Range;

use crate::memory::MemoryAccessKind;
use crate::program::{WarpLaneMask, lanes};

/// The order that barriers have set among a block's threads: which earlier accesses each thread is ordered after.
pub struct HappensBefore {
    now: u32,
    /// The time of the block's last barrier. Every thread is ordered after all accesses before it.
    barrier: u32,
    warps: Vec<WarpHappensBefore>,
}

/// The order that warp barriers have set among the lanes of one warp.
#[derive(Clone, Default)]
struct WarpHappensBefore {
    /// The time of the last barrier among all lanes.
    whole: u32,
    /// The time of the last barrier among only some lanes.
    partial: u32,
    /// `seen[a][b]`: lane a is ordered after what lane b did before this time.
    seen: [[u32; 32]; 32],
}

impl HappensBefore {
    /// Records a barrier of the whole block.
    pub fn barrier(&mut self) {
        self.now += 1;
        self.barrier = self.now;
    }

    /// Records a barrier among the lanes `group` of one warp.
    pub fn synchronize(&mut self, warp: usize, group: WarpLaneMask) {
        self.now += 1;
        let warp = &mut self.warps[warp];
        if group == WarpLaneMask::MAX {
            warp.whole = self.now;
            return;
        }
        warp.partial = self.now;
        let mut seen = [0; 32];
        for lane in lanes(group) {
            seen.iter_mut().zip(warp.seen[lane]).for_each(|(all, time)| *all = time.max(*all));
            seen[lane] = self.now;
        }
        lanes(group).for_each(|lane| warp.seen[lane] = seen);
    }

    /// The lanes of `past` that `thread` is not ordered after. `past` must be of the thread's own warp.
    #[inline]
    fn unordered(&self, past: &UnorderedAccesses, thread: usize) -> WarpLaneMask {
        let warp = &self.warps[thread / 32];
        let others = past.lanes & !(1 << (thread % 32));
        if past.time < warp.whole {
            0
        } else if past.time >= warp.partial {
            others
        } else {
            lanes(others)
                .filter(|&lane| past.time >= warp.seen[thread % 32][lane])
                .fold(0, |mask, lane| mask | 1 << lane)
        }
    }

    /// A thread of `past` that `thread` is not ordered after, if there is one.
    #[inline]
    fn racing_thread(&self, past: &UnorderedAccesses, thread: usize) -> Option<usize> {
        if past.time < self.barrier {
            None
        } else if usize::from(past.warp) != thread / 32 {
            Some(past.thread())
        } else if past.outsider != NOBODY {
            Some(past.outsider.into())
        } else {
            lanes(self.unordered(past, thread)).next().map(|lane| thread / 32 * 32 + lane)
        }
    }

    /// Adds an access by `thread` to `past`, and drops the accesses that it is ordered after: whatever follows the new
    /// access follows those too.
    #[inline]
    fn record(&self, past: &mut UnorderedAccesses, thread: usize) {
        let (warp, lane) = ((thread / 32) as u16, 1 << (thread % 32));
        let (lanes, outsider) = if past.time < self.barrier {
            (lane, NOBODY)
        } else if past.outsider != NOBODY {
            return;
        } else if past.warp != warp {
            (lane, past.thread() as u16)
        } else {
            (lane | self.unordered(past, thread), NOBODY)
        };
        *past = UnorderedAccesses { time: self.now, lanes, warp, outsider };
    }
}

const NOBODY: u16 = u16::MAX;

/// Accesses of one kind that have no order among them: some lanes of one warp, and perhaps a thread of another.
/// Two warps are enough to remember, since any thread is outside one of them.
#[derive(Clone, Copy, Default)]
struct UnorderedAccesses {
    /// The time of the latest access; 0 if there was none.
    time: u32,
    lanes: WarpLaneMask,
    warp: u16,
    /// A thread of another warp, or `NOBODY`.
    outsider: u16,
}

impl UnorderedAccesses {
    fn thread(&self) -> usize {
        32 * usize::from(self.warp) + self.lanes.trailing_zeros() as usize
    }
}

/// The latest accesses to one word or byte, indexed by [`MemoryAccessKind`].
#[derive(Clone, Copy, Default)]
struct AccessHistory([UnorderedAccesses; 3]);

impl AccessHistory {
    #[inline]
    fn access(&mut self, order: &HappensBefore, kind: MemoryAccessKind, thread: usize) -> Result<(), String> {
        if kind != MemoryAccessKind::Write && self.0[MemoryAccessKind::Write as usize].time == 0 {
            return Err("unwritten memory".into());
        }
        for earlier in MemoryAccessKind::ALL {
            if earlier.conflicts_with(kind)
                && let Some(other_thread) = order.racing_thread(&self.0[earlier as usize], thread)
            {
                return Err(race(earlier, other_thread));
            }
        }
        order.record(&mut self.0[kind as usize], thread);
        Ok(())
    }

    /// Whether the memory has been written, and not accessed since the block's last barrier.
    fn is_synchronized(&self, order: &HappensBefore) -> bool {
        self.0[MemoryAccessKind::Write as usize].time != 0 && self.0.iter().all(|past| past.time < order.barrier)
    }
}

#[cold]
fn race(earlier: MemoryAccessKind, other_thread: usize) -> String {
    format!("race with the {} by thread {other_thread}, with no barrier between them", earlier.name())
}

/// The shared memory of the block that is running.
pub struct SimulatedSharedMemory {
    pub order: HappensBefore,
    /// The addresses of each shared variable. Any other address is out of range.
    variables: Vec<Range<usize>>,
    data: Vec<u8>,
    words: Vec<AccessHistory>,
    /// For each word, its index in `byte_histories` if it has a history for each byte.
    split: Vec<Option<u32>>,
    byte_histories: Vec<[AccessHistory; 4]>,
    /// The indices in `byte_histories` that can be reused.
    free_byte_histories: Vec<u32>,
}

impl SimulatedSharedMemory {
    pub fn new(variables: Vec<Range<usize>>, warps: usize) -> Self {
        let words = variables.last().map_or(0, |last| last.end).div_ceil(4);
        Self {
            order: HappensBefore { now: 1, barrier: 1, warps: vec![WarpHappensBefore::default(); warps] },
            variables,
            data: vec![0; 4 * words],
            words: vec![AccessHistory::default(); words],
            split: vec![None; words],
            byte_histories: Vec::new(),
            free_byte_histories: Vec::new(),
        }
    }

    pub fn reset(&mut self) {
        (self.order.now, self.order.barrier) = (1, 1);
        self.order.warps.fill(WarpHappensBefore::default());
        self.words.fill(AccessHistory::default());
        self.split.fill(None);
        self.byte_histories.clear();
        self.free_byte_histories.clear();
    }

    /// The bytes of a naturally aligned range, or why the thread may not access them.
    #[inline]
    pub fn access(&mut self, range: Range<usize>, kind: MemoryAccessKind, thread: usize) -> Result<&mut [u8], String> {
        if !self.variables.iter().any(|variable| variable.start <= range.start && range.end <= variable.end) {
            return Err(format!("out of range: {} is in none of {:?}", range.start, self.variables));
        }
        for word in range.start / 4..range.end.div_ceil(4) {
            if range.len() >= 4 && self.split[word].is_none() {
                self.words[word].access(&self.order, kind, thread)?;
            } else {
                self.access_bytes(word, range.start % 4..range.start % 4 + range.len().min(4), kind, thread)?;
            }
        }
        Ok(&mut self.data[range])
    }

    fn access_bytes(
        &mut self,
        word: usize,
        bytes: Range<usize>,
        kind: MemoryAccessKind,
        thread: usize,
    ) -> Result<(), String> {
        let index = *self.split[word].get_or_insert_with(|| {
            let index = self.free_byte_histories.pop().unwrap_or_else(|| {
                self.byte_histories.push(Default::default());
                self.byte_histories.len() as u32 - 1
            });
            self.byte_histories[index as usize] = [self.words[word]; 4];
            index
        });
        let byte_histories = &mut self.byte_histories[index as usize];
        // A table that is filled by bytes and then read by words goes back to one history a word.
        if bytes.len() == 4 && byte_histories.iter().all(|history| history.is_synchronized(&self.order)) {
            self.words[word] = byte_histories[0];
            self.split[word] = None;
            self.free_byte_histories.push(index);
            return self.words[word].access(&self.order, kind, thread);
        }
        byte_histories[bytes].iter_mut().try_for_each(|history| history.access(&self.order, kind, thread))
    }
}
