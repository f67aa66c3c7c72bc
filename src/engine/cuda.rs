//! The CUDA engine: the kernels of `kernels/`, on one or several GPUs.

mod abi;
mod batch;
mod board;
mod driver;
mod fleet;
mod kernel;
mod library;
mod pipeline;
mod plan;
mod room;
mod tables;

use std::sync::{Arc, Once};

use swoop_simd::{Level, Rows};

use super::cpu::Cpu;
use super::{Appetite, Cards, Engine, Precision, Scored, Subjects, Task, UNBOUNDED, Work, selftest};
use crate::error::{About, Error, Result};
use crate::threads::{each_on_a_thread, lone_thread};
use driver::{Device, garbled};
pub use driver::{device_count, fatal_error};
use fleet::Fleet;
pub use library::{is_expected, version};
use plan::{Plan, Planner};
pub use room::MIN_MEMORY;

#[derive(Clone, Debug)]
pub struct Settings {
    /// For the CPU's share of the work.
    pub level: Level,
    /// Device numbers; all of them if empty.
    pub devices: Vec<usize>,
    /// The most memory to use on each.
    pub memory: Option<usize>,
    /// Whether to go on without a device that does not work, as long as one does.
    pub lenient: bool,
    /// Whether to leave the packed kernels out.
    pub antidiagonal_only: bool,
}

pub struct Cuda {
    fleet: Fleet,
    packs: bool,
    /// For the pairs that a card has no room for.
    cpu: Cpu,
    has_left_some: Once,
}

impl Cuda {
    /// Opens the devices that pass the self-test, all at once.
    pub fn open(settings: &Settings) -> Result<Self> {
        let ordinals =
            if settings.devices.is_empty() { (0..device_count()?).collect() } else { settings.devices.clone() };
        let results = each_on_a_thread(ordinals, |ordinal| Ok(tested(ordinal, settings)))?;
        let (mut devices, mut failures) = (Vec::new(), Vec::new());
        for result in results {
            match result {
                Ok(device) => devices.push(device),
                Err(error) if settings.lenient => failures.push(error.to_string()),
                Err(error) => return Err(Error::unavailable(error)),
            }
        }
        if devices.is_empty() || fatal_error().is_some() {
            return Err(fatal_error()
                .filter(|_| failures.is_empty())
                .unwrap_or(Error::unavailable(failures.join("; "))));
        }
        failures.iter().for_each(|failure| tracing::warn!("not using {failure}"));
        Ok(Self::over(&devices, settings))
    }

    fn over(devices: &[Arc<Device>], settings: &Settings) -> Self {
        let (fleet, cpu) = (Fleet::new(devices, settings.memory), Cpu { level: settings.level });
        Self { fleet, packs: !settings.antidiagonal_only, cpu, has_left_some: Once::new() }
    }

    /// Once a card has failed, this engine does no more.
    pub fn has_failed(&self) -> bool {
        self.fleet.failure().is_some()
    }

    /// If it has, frees what it keeps on the cards.
    pub fn vacate(&self) {
        self.fleet.vacate();
    }

    /// A line of figures for each card.
    pub fn figures(&self) -> Vec<String> {
        self.fleet.devices().map(|device| device.card.figures()).collect()
    }

    fn planner<'a>(&self, work: Work<'a>, packs: bool) -> Planner<'a> {
        Planner::new(work, self.fleet.room, packs)
    }

    fn note_leftovers(&self, plan: &Plan) {
        if !plan.leftovers.is_empty() {
            self.has_left_some.call_once(|| {
                tracing::warn!("the CPU scores some pairs, which are too long for one launch or for --gpu-memory")
            });
        }
    }
}

fn tested(ordinal: usize, settings: &Settings) -> Result<Arc<Device>> {
    version()?;
    let device = Arc::new(Device::open(ordinal).about(format_args!("CUDA device {ordinal}"))?);
    let small = Settings { memory: Some(MIN_MEMORY), ..settings.clone() };
    // The threads of any other pool may all be waiting for this card.
    lone_thread()?.install(|| selftest::check(&Cuda::over(std::slice::from_ref(&device), &small)))?;
    Ok(device)
}

impl Engine for Cuda {
    fn describe(&self) -> String {
        Vec::from_iter(self.fleet.devices().map(|device| device.card.to_string())).join(" and ")
    }

    fn appetite(&self) -> Appetite {
        let count = self.fleet.devices().len();
        Appetite { cells: (self.fleet.room.work() * count).max(1 << 34) * 32, pairs: count << 22 }
    }

    fn takes_bundles(&self) -> bool {
        self.packs
    }

    fn cards(&self) -> Option<Cards> {
        let (count, room) = (self.fleet.devices().len(), self.fleet.room);
        // Three blocks of 32 subjects fill a processor.
        Some(Cards {
            count,
            wave: 96 * room.processors * count,
            least_cells: count << 32,
            bytes: room.resident * count,
        })
    }

    fn level(&self) -> Level {
        self.cpu.level
    }

    fn scan(&self, work: Work, tasks: &[Task]) -> Result<Vec<Vec<Scored>>> {
        let mut plan = self.planner(work, self.packs).scan(tasks);
        let mut scores = vec![Vec::new(); tasks.len()];
        for last_try in [false, true] {
            let mut overflows = vec![Vec::new(); tasks.len()];
            for (batch, _, output) in self.fleet.run(work, &plan.batches)? {
                for &abi::Found { task, sequence, score } in bytemuck::cast_slice(&output) {
                    let piece = plan.batches[batch].sequences.get(work.bank, sequence as usize).ok_or_else(garbled)?;
                    let exact =
                        !matches!(tasks.get(task as usize).ok_or_else(garbled)?.precision, Precision::Bound { .. });
                    match exact && score == UNBOUNDED {
                        true if last_try => return Err(garbled()),
                        true => overflows[task as usize].push(piece),
                        false => scores[task as usize].push(Scored { piece, score }),
                    }
                }
            }
            self.note_leftovers(&plan);
            for (task, pieces) in plan.leftovers {
                let own = Task { subjects: Subjects::List(pieces), ..tasks[task] };
                scores[task].extend(self.cpu.scan(work, &[own])?.into_iter().flatten());
            }
            plan = self.planner(work, false).again(tasks, overflows);
        }
        scores.iter_mut().for_each(|scores| scores.sort_unstable());
        Ok(scores)
    }

    fn row_scores(&self, work: Work, query: Rows, subjects: &[u32]) -> Result<Vec<Vec<u32>>> {
        let mut distinct = subjects.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        let plan = self.planner(work, false).row_scores(query, &distinct);
        let mut rows = vec![vec![0; query.len()]; distinct.len()];
        let place = |subject: u32| distinct.partition_point(|&other| other < subject);
        let mut raise = |subject: u32, scores: &[u32]| {
            rows[place(subject)].iter_mut().zip(scores).for_each(|(row, &score)| *row = score.max(*row))
        };
        for (batch, job, output) in self.fleet.run(work, &plan.batches)? {
            let (batch, scores) = (&plan.batches[batch], output.chunks(query.len()));
            for (index, scores) in (batch.jobs[job].items[0].first as usize..).zip(scores) {
                raise(batch.sequences.get(work.bank, index).ok_or_else(garbled)?.subject, scores);
            }
        }
        self.note_leftovers(&plan);
        let mut left = Vec::from_iter(plan.leftovers.values().flatten().map(|piece| piece.subject));
        left.sort_unstable();
        left.dedup();
        left.iter()
            .zip(self.cpu.row_scores(work, query, &left)?)
            .for_each(|(&subject, scores)| raise(subject, &scores));
        Ok(subjects.iter().map(|&subject| rows[place(subject)].clone()).collect())
    }
}
