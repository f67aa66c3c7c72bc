//! Stands in for a launch of a kernel of `kernels/`: writes the scores that the kernel would, and estimates the cost of
//! each thread block for the timeline. `cuLaunchKernel` calls it. `kernels/launch.cuh` defines band and chunk.

use bytemuck::{Pod, Zeroable};
use swoop_simd::{CODES, GapCosts, QueryProfile};

use crate::memory;
use crate::score_cache::{self, ModelScoreRequest, SCORE_CACHE};
use crate::spec::{ModeledKernelCost, SPEC};
use crate::timeline::ModeledBlockCost;

/// The one argument of every kernel. It mirrors the struct in `kernels/launch.cuh`, which explains the fields.
#[repr(C)]
pub struct ModeledLaunchArgs {
    residues: u64,
    spans: u64,
    profiles: u64,
    items: u64,
    reported_count: u64,
    reported: u64,
    row_scores: u64,
    edges: u64,
    edge_stride: u32,
    item_count: u32,
    chunk_count: u32,
    first_band: u32,
    end_band: u32,
    open: i32,
    extend: i32,
}

/// One query profile against consecutive sequences of a batch. It mirrors the struct in `kernels/launch.cuh`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct ModeledWorkItem {
    task: u32,
    unique_rows_offset: u32,
    row_ids_offset: u32,
    rows: u32,
    first: u32,
    count: u32,
    min_score: u32,
    slack: u32,
    first_chunk: u32,
}

/// The instructions that a warp spends on loading the query profile for each band.
const BAND_INSTRUCTIONS: f64 = 300.0;
/// The cycles that a warp waits for memory in each band.
const BAND_LATENCY: f64 = 2000.0;
/// The cycles for each instruction of a warp that has a scheduler to itself.
const LONE_WARP_CYCLES: f64 = 2.0;
/// The warp schedulers of a multiprocessor. Each issues one instruction a cycle.
const SCHEDULERS: f64 = 4.0;

/// A kernel's cost and shape, as its name and block size imply them.
struct KernelModel {
    cost: ModeledKernelCost,
    /// Whether a register holds the cells of two subjects, as in every kernel but the antidiagonal one.
    is_packed: bool,
    /// Whether the kernel is a screen, which gives upper bounds.
    is_bound: bool,
    holds_bundles: bool,
    /// The number of threads that share a subject.
    lanes: usize,
    /// The query rows of each thread.
    rows: usize,
}

impl KernelModel {
    fn new(name: &str, threads: usize) -> Self {
        let rows = name.rsplit('_').next().and_then(|rows| rows.parse().ok());
        let holds_bundles = name.starts_with("bundle");
        Self {
            cost: SPEC.costs[name],
            is_packed: rows.is_some(),
            is_bound: holds_bundles || name.contains("screen"),
            holds_bundles,
            lanes: rows.map_or(threads, |_| if name.starts_with("wide") { 32 } else { 8 }),
            rows: rows.unwrap_or(4),
        }
    }

    /// The cost, in cycles, of `bands` bands against one chunk, whose sequences have these numbers of columns.
    fn cycles(&self, columns: &[usize], rows: usize, bands: usize) -> ModeledBlockCost {
        let ModeledKernelCost { instructions, slow, .. } = self.cost;
        let mut block = ModeledBlockCost::default();
        let mut add_warp = |busy_cells: usize, all_cells: usize| {
            block.work += (busy_cells as f64 * instructions.max(2.0 * slow) + BAND_INSTRUCTIONS) / SCHEDULERS;
            let alone = LONE_WARP_CYCLES * (all_cells as f64 * instructions + BAND_INSTRUCTIONS) + BAND_LATENCY;
            block.min_time = block.min_time.max(alone);
        };
        if self.is_packed {
            for columns in columns.chunks(2 * 32 / self.lanes) {
                let steps = (columns.iter().fold(0, |a, &b| b.max(a)) + self.lanes + 1).next_multiple_of(4);
                add_warp(2 * self.rows * steps, 2 * self.rows * steps);
            }
        } else {
            let words = columns[0].div_ceil(4);
            let threads = rows.div_ceil(4).min(self.lanes);
            (0..threads.div_ceil(32)).for_each(|_| add_warp(16 * (words + 31), 16 * (words + threads)));
        }
        ModeledBlockCost { work: block.work * bands as f64, min_time: block.min_time * bands as f64 }
    }

    /// The fraction of a multiprocessor that one block occupies: the largest of its shares of the registers, the shared
    /// memory and the threads.
    fn share(&self, threads: usize) -> f64 {
        let registers = (self.cost.registers / 8.0).ceil() * 8.0 * threads as f64 / 65536.0;
        registers.max((self.cost.shared_bytes + 1024.0) / SPEC.shared_bytes).max(threads as f64 / 1536.0)
    }
}

/// Writes a launch's output to GPU memory. Returns each block's cost, and the fraction of a multiprocessor that a block
/// occupies.
pub fn run(name: &str, grid: usize, threads: usize, args: &ModeledLaunchArgs) -> (Vec<ModeledBlockCost>, f64) {
    let kernel = KernelModel::new(name, threads);
    let mut blocks = vec![ModeledBlockCost::default(); grid];
    let mut reported = Vec::new();
    for item in &memory::read::<ModeledWorkItem>(args.items, args.item_count as usize) {
        let spans: Vec<[u32; 2]> =
            memory::read(args.spans.wrapping_add(8 * u64::from(item.first)), item.count as usize);
        let all_bands = (item.rows as usize + usize::from(kernel.is_bound)).div_ceil(kernel.lanes * kernel.rows);
        let bands = all_bands.min(args.end_band as usize) - args.first_band as usize;
        let trimmed =
            if kernel.is_bound { trimmed_columns(args, item, spans[spans.len() / 2], kernel.holds_bundles) } else { 0 };
        let columns = Vec::from_iter(spans.iter().rev().map(|span| (span[1] as usize).saturating_sub(trimmed)));
        let chunk_size = if kernel.is_packed { 2 * threads / kernel.lanes } else { 1 };
        for (chunk, columns) in (item.first_chunk as usize..).zip(columns.chunks(chunk_size)) {
            let ModeledBlockCost { work, min_time } = kernel.cycles(columns, item.rows as usize, bands);
            let block = &mut blocks[chunk % grid];
            *block = ModeledBlockCost {
                work: block.work + work / SPEC.hertz,
                min_time: block.min_time + min_time / SPEC.hertz,
            };
        }
        if args.end_band as usize >= all_bands {
            write_results(&kernel, args, item, &query_profile(args, item), &spans, &mut reported);
        }
    }
    let already_reported = memory::read::<u32>(args.reported_count, 1)[0];
    if args.row_scores == 0 {
        memory::write(args.reported + 12 * u64::from(already_reported), bytemuck::cast_slice(&reported));
        memory::write(args.reported_count, &(already_reported + reported.len() as u32).to_le_bytes());
    }
    (blocks, kernel.share(threads))
}

/// Estimates how many columns the screen trims from each sequence: the slack over the mean of the highest scores of one
/// sample sequence's letters.
fn trimmed_columns(
    args: &ModeledLaunchArgs,
    item: &ModeledWorkItem,
    [offset, length]: [u32; 2],
    holds_bundles: bool,
) -> usize {
    let max_scores = memory::read::<i8>(args.profiles + u64::from(item.unique_rows_offset) - CODES as u64, CODES);
    let plane = |plane: u32| {
        memory::read::<u8>(args.residues + u64::from(offset + plane * length.next_multiple_of(32)), length as usize)
    };
    let best = |(a, b): (u8, u8)| max_scores[usize::from(a)].max(max_scores[usize::from(b)]).max(0) as usize;
    let sum = plane(0).into_iter().zip(plane(holds_bundles.into())).map(best).sum::<usize>();
    item.slack as usize * length as usize / sum.max(1) / 4 * 4
}

/// Reads a work item's query profile back from GPU memory.
fn query_profile(args: &ModeledLaunchArgs, item: &ModeledWorkItem) -> QueryProfile {
    let row_ids = memory::read::<u16>(args.profiles + u64::from(item.row_ids_offset), item.rows as usize);
    let count = 1 + usize::from(row_ids.iter().copied().fold(0, u16::max));
    let rows = memory::read::<[i8; CODES]>(args.profiles + u64::from(item.unique_rows_offset), count);
    QueryProfile::from_padded_rows(
        rows[1..].to_vec(),
        rows[0][0],
        row_ids.into_iter().map(|row_id| row_id - 1).collect(),
    )
}

/// Adds the item's scores that reach `min_score` to `reported`, or writes its row scores if the launch asks for those.
fn write_results(
    kernel: &KernelModel,
    args: &ModeledLaunchArgs,
    item: &ModeledWorkItem,
    query_profile: &QueryProfile,
    spans: &[[u32; 2]],
    reported: &mut Vec<[u32; 3]>,
) {
    let gaps = GapCosts { open: args.open, extend: args.extend };
    let &KernelModel { is_bound, holds_bundles, .. } = kernel;
    let request = ModelScoreRequest { rows: query_profile.as_slice(), gaps, is_bound, holds_bundles };
    memory::with(args.residues, |residues| {
        let plane = |index: usize, plane: usize| {
            let [offset, length] = spans[index].map(|number| number as usize);
            &residues[offset + plane * length.next_multiple_of(32)..][..length]
        };
        let letters = |index: usize| match holds_bundles {
            true => plane(index, 0).iter().zip(plane(index, 1)).flat_map(|(&a, &b)| [a, b]).collect(),
            false => plane(index, 0).to_vec(),
        };
        if args.row_scores != 0 {
            let rows = (0..spans.len()).flat_map(|index| score_cache::row_scores(request, &letters(index)));
            return memory::write(args.row_scores, bytemuck::cast_slice(&Vec::from_iter(rows)));
        }
        let (allocation, offset) = memory::find(args.spans.wrapping_add(8 * u64::from(item.first)));
        let ids = {
            let mut cached_ids = allocation.sequence_ids.lock().unwrap();
            let end = offset / 8 + spans.len();
            let length = cached_ids.len().max(end);
            cached_ids.resize(length, 0);
            let ids = &mut cached_ids[offset / 8..end];
            if ids.contains(&0) {
                let sequences = Vec::from_iter((0..spans.len()).map(letters));
                ids.copy_from_slice(&SCORE_CACHE.sequence_ids(&Vec::from_iter(sequences.iter().map(Vec::as_slice))));
            }
            ids.to_vec()
        };
        // The highest score that a packed kernel holds: in `s16x2`, or else in `half2`.
        let limit = if (90..120).contains(&SPEC.arch) { 32_640 } else { 1665 };
        for (sequence, score) in (item.first..).zip(SCORE_CACHE.scores(request, &ids, letters)) {
            let score = if kernel.is_packed && score > limit { u32::MAX } else { score + item.slack };
            reported.extend((score >= item.min_score).then_some([item.task, sequence, score]));
        }
    })
}
