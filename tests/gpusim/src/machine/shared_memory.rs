//! Shared memory, with the history that finds races and unwritten reads.
//!
//! Time advances at each barrier of the block or of a warp. Every word remembers who last read it, wrote it and updated
//! it atomically, and when. A word that is accessed in parts is split into a history for each byte.

use std::ops::Range;

use crate::memory::AccessKind;
use crate::program::{LaneMask, lanes};

/// Which earlier accesses a thread is ordered after.
pub struct HappensBefore {
    now: u32,
    /// All before this time.
    barrier: u32,
    warps: Vec<WarpHappensBefore>,
}

#[derive(Clone, Default)]
struct WarpHappensBefore {
    /// Those of the warp before this time.
    whole: u32,
    /// The time of the last barrier among only some lanes.
    partial: u32,
    /// `seen[a][b]`: lane a is ordered after what lane b did before this time.
    seen: [[u32; 32]; 32],
}

impl HappensBefore {
    pub fn barrier(&mut self) {
        self.now += 1;
        self.barrier = self.now;
    }

    pub fn synchronize(&mut self, warp: usize, group: LaneMask) {
        self.now += 1;
        let warp = &mut self.warps[warp];
        if group == LaneMask::MAX {
            warp.whole = self.now;
            return;
        }
        warp.partial = self.now;
        let mut seen = [0; 32];
        for lane in lanes(group) {
            seen.iter_mut().zip(warp.seen[lane]).for_each(|(all, own)| *all = own.max(*all));
            seen[lane] = self.now;
        }
        lanes(group).for_each(|lane| warp.seen[lane] = seen);
    }

    /// The lanes of `past`, which are of the thread's own warp, that the thread is not ordered after.
    #[inline]
    fn unordered(&self, past: &UnorderedAccesses, thread: usize) -> LaneMask {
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

    /// A thread of `past` that this one is not ordered after.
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

    /// Adds an access, and drops those that it is ordered after: whatever follows it follows them.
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
    /// Of the latest; 0 if there was none.
    time: u32,
    lanes: LaneMask,
    warp: u16,
    outsider: u16,
}

impl UnorderedAccesses {
    fn thread(&self) -> usize {
        32 * usize::from(self.warp) + self.lanes.trailing_zeros() as usize
    }
}

/// By [`Use`].
#[derive(Clone, Copy, Default)]
struct AccessHistory([UnorderedAccesses; 3]);

impl AccessHistory {
    #[inline]
    fn access(&mut self, order: &HappensBefore, kind: AccessKind, thread: usize) -> Result<(), String> {
        if kind != AccessKind::Write && self.0[AccessKind::Write as usize].time == 0 {
            return Err("unwritten memory".into());
        }
        for earlier in AccessKind::ALL {
            if earlier.conflicts_with(kind)
                && let Some(other_thread) = order.racing_thread(&self.0[earlier as usize], thread)
            {
                return Err(race(earlier, other_thread));
            }
        }
        order.record(&mut self.0[kind as usize], thread);
        Ok(())
    }

    /// Written, and untouched since the last barrier.
    fn is_synchronized(&self, order: &HappensBefore) -> bool {
        self.0[AccessKind::Write as usize].time != 0 && self.0.iter().all(|past| past.time < order.barrier)
    }
}

#[cold]
fn race(earlier: AccessKind, other_thread: usize) -> String {
    format!("race with the {} by thread {other_thread}, with no barrier between them", earlier.name())
}

pub struct SharedMemory {
    pub order: HappensBefore,
    variables: Vec<Range<usize>>,
    data: Vec<u8>,
    words: Vec<AccessHistory>,
    /// For each word, where its bytes' histories are in `parts`, if it is split.
    split: Vec<Option<u32>>,
    parts: Vec<[AccessHistory; 4]>,
    spare_parts: Vec<u32>,
}

impl SharedMemory {
    pub fn new(variables: Vec<Range<usize>>, warps: usize) -> Self {
        let words = variables.last().map_or(0, |last| last.end).div_ceil(4);
        Self {
            order: HappensBefore { now: 1, barrier: 1, warps: vec![WarpHappensBefore::default(); warps] },
            variables,
            data: vec![0; 4 * words],
            words: vec![AccessHistory::default(); words],
            split: vec![None; words],
            parts: Vec::new(),
            spare_parts: Vec::new(),
        }
    }

    pub fn reset(&mut self) {
        (self.order.now, self.order.barrier) = (1, 1);
        self.order.warps.fill(WarpHappensBefore::default());
        self.words.fill(AccessHistory::default());
        self.split.fill(None);
        self.parts.clear();
        self.spare_parts.clear();
    }

    /// The bytes of a naturally aligned range, or why the thread may not have them.
    #[inline]
    pub fn access(&mut self, range: Range<usize>, kind: AccessKind, thread: usize) -> Result<&mut [u8], String> {
        if !self.variables.iter().any(|variable| variable.start <= range.start && range.end <= variable.end) {
            return Err(format!("out of range: {} is in none of {:?}", range.start, self.variables));
        }
        for word in range.start / 4..range.end.div_ceil(4) {
            if range.len() >= 4 && self.split[word].is_none() {
                self.words[word].access(&self.order, kind, thread)?;
            } else {
                self.access_parts(word, range.start % 4..range.start % 4 + range.len().min(4), kind, thread)?;
            }
        }
        Ok(&mut self.data[range])
    }

    fn access_parts(
        &mut self,
        word: usize,
        bytes: Range<usize>,
        kind: AccessKind,
        thread: usize,
    ) -> Result<(), String> {
        let index = *self.split[word].get_or_insert_with(|| {
            let index = self.spare_parts.pop().unwrap_or_else(|| {
                self.parts.push(Default::default());
                self.parts.len() as u32 - 1
            });
            self.parts[index as usize] = [self.words[word]; 4];
            index
        });
        let parts = &mut self.parts[index as usize];
        // A table that is filled by bytes and then read by words goes back to one history a word.
        if bytes.len() == 4 && parts.iter().all(|part| part.is_synchronized(&self.order)) {
            self.words[word] = parts[0];
            self.split[word] = None;
            self.spare_parts.push(index);
            return self.words[word].access(&self.order, kind, thread);
        }
        parts[bytes].iter_mut().try_for_each(|part| part.access(&self.order, kind, thread))
    }
}
