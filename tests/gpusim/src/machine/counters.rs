//! Counts a launch's instructions and memory requests while it runs, for the trace's `stats` and `site` lines.

use std::collections::BTreeMap;

use crate::memory::MemoryAccessKind;
use crate::ptx::StateSpace;

/// The number of shared-memory banks, each four bytes wide.
const BANKS: usize = 32;
/// The bytes in a sector of global memory.
const SECTOR: u64 = 32;

/// The counts of one launch.
#[derive(Default)]
pub struct SimulatedLaunchCounters {
    /// One for each instruction that a warp, or a part of one, executed.
    pub instructions: u64,
    /// The counts of each memory instruction, by its index and the state space that it accessed.
    sites: BTreeMap<(usize, StateSpace), InstructionCounters>,
}

#[derive(Default)]
struct InstructionCounters {
    line: u32,
    is_load: bool,
    width: usize,
    requests: u64,
    conflicts: u64,
    sectors: u64,
    bytes: u64,
}

impl SimulatedLaunchCounters {
    /// Counts one execution of an instruction, given each active lane's space and address.
    pub(super) fn record(
        &mut self,
        pc: usize,
        line: u32,
        kind: MemoryAccessKind,
        width: usize,
        locations: &[(usize, (StateSpace, u64))],
    ) {
        for space in [StateSpace::Shared, StateSpace::Global] {
            let within = locations.iter().filter(|(_, location)| location.0 == space);
            let accesses: Vec<_> = within.map(|&(lane, (_, address))| (lane, address)).collect();
            if accesses.is_empty() {
                continue;
            }
            let site = self.sites.entry((pc, space)).or_insert(InstructionCounters {
                line,
                is_load: kind == MemoryAccessKind::Read,
                width,
                ..InstructionCounters::default()
            });
            site.requests += 1;
            site.bytes += (width * distinct(&accesses, 1).len()) as u64;
            if space == StateSpace::Shared {
                site.conflicts += conflicts(&accesses, width);
            } else {
                site.sectors += distinct(&accesses, SECTOR).len() as u64;
            }
        }
    }

    /// The `stats` line and the `site` lines of a launch.
    pub fn report(&self, id: u64, kernel: &str) -> String {
        let total = |space, count: fn(&InstructionCounters) -> u64| -> u64 {
            self.sites.iter().filter(|(key, _)| key.1 == space).map(|(_, site)| count(site)).sum()
        };
        let mut lines = format!(
            "op=stats id={id} kernel={kernel} instructions={} shared_requests={} shared_conflicts={} \
             global_requests={} global_sectors={}\n",
            self.instructions,
            total(StateSpace::Shared, |site| site.requests),
            total(StateSpace::Shared, |site| site.conflicts),
            total(StateSpace::Global, |site| site.requests),
            total(StateSpace::Global, |site| site.sectors),
        );
        for (&(_, space), InstructionCounters { line, is_load, width, requests, conflicts, sectors, bytes }) in
            &self.sites
        {
            let space = if space == StateSpace::Shared { "shared" } else { "global" };
            let access = if *is_load { "load" } else { "store" };
            lines += &format!(
                "op=site id={id} kernel={kernel} line={line} space={space} access={access} width={width} \
                 requests={requests} conflicts={conflicts} sectors={sectors} bytes={bytes}\n"
            );
        }
        lines
    }
}

/// The indices of the `unit`-byte units of memory in which the accesses start, without repeats.
fn distinct(accesses: &[(usize, u64)], unit: u64) -> Vec<u64> {
    let mut units: Vec<_> = accesses.iter().map(|(_, address)| address / unit).collect();
    units.sort_unstable();
    units.dedup();
    units
}

/// Counts a request's bank conflicts: the passes over the banks, beyond the first, that each phase needs. A phase is as
/// many lanes as the banks could serve at once. Accesses are aligned, so two that share any bank share their first
/// bank.
fn conflicts(accesses: &[(usize, u64)], width: usize) -> u64 {
    let phase = 4 * BANKS / width.max(4);
    let extra_passes = |accesses: &[(usize, u64)]| {
        let mut words = [0; BANKS];
        distinct(accesses, 4).into_iter().for_each(|word| words[word as usize % BANKS] += 1);
        words.into_iter().max().unwrap_or(1) - 1
    };
    accesses.chunk_by(|a, b| a.0 / phase == b.0 / phase).map(extra_passes).sum()
}
