//! What a kernel of `kernels/` writes, and what each of its blocks costs.

use bytemuck::{Pod, Zeroable};
use swoop_simd::{CODES, GapCosts, QueryProfile};

use crate::memory;
use crate::score_cache::{self, SCORE_CACHE, ScoreRequest};
use crate::spec::{KernelCost, SPEC};
use crate::timeline::BlockCost;

/// The mirrors of `launch.cuh`.
#[repr(C)]
pub struct LaunchArgs {
    residues: u64,
    spans: u64,
    tables: u64,
    items: u64,
    found_count: u64,
    found: u64,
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

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct WorkItem {
    task: u32,
    unique_rows_offset: u32,
    query_offset: u32,
    rows: u32,
    first: u32,
    count: u32,
    min_score: u32,
    slack: u32,
    first_chunk: u32,
}

/// What a band costs a warp beyond its loop: the profile's instructions, and cycles of waiting for memory.
const BAND_INSTRUCTIONS: f64 = 300.0;
const BAND_LATENCY: f64 = 2000.0;
/// A warp that has a scheduler to itself issues an instruction in this many cycles.
const LONE_CYCLES: f64 = 2.0;
const SCHEDULERS: f64 = 4.0;

struct KernelModel {
    cost: KernelCost,
    is_packed: bool,
    is_bound: bool,
    holds_bundles: bool,
    /// The threads that share a subject, and the rows of each.
    lanes: usize,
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

    /// The cycles of some bands against the sequences that a block takes at once.
    fn cycles(&self, columns: &[usize], rows: usize, bands: usize) -> BlockCost {
        let (KernelCost { instructions, slow, .. }, mut block) = (self.cost, BlockCost::default());
        let mut warp = |busy_cells: usize, all_cells: usize| {
            block.work += (busy_cells as f64 * instructions.max(2.0 * slow) + BAND_INSTRUCTIONS) / SCHEDULERS;
            let alone = LONE_CYCLES * (all_cells as f64 * instructions + BAND_INSTRUCTIONS) + BAND_LATENCY;
            block.least = block.least.max(alone);
        };
        if self.is_packed {
            for columns in columns.chunks(2 * 32 / self.lanes) {
                let steps = (columns.iter().fold(0, |a, &b| b.max(a)) + self.lanes + 1).next_multiple_of(4);
                warp(2 * self.rows * steps, 2 * self.rows * steps);
            }
        } else {
            let (words, threads) = (columns[0].div_ceil(4), rows.div_ceil(4).min(self.lanes));
            (0..threads.div_ceil(32)).for_each(|_| warp(16 * (words + 31), 16 * (words + threads)));
        }
        BlockCost { work: block.work * bands as f64, least: block.least * bands as f64 }
    }

    fn share(&self, threads: usize) -> f64 {
        let registers = (self.cost.registers / 8.0).ceil() * 8.0 * threads as f64 / 65536.0;
        registers.max((self.cost.shared_bytes + 1024.0) / SPEC.shared_bytes).max(threads as f64 / 1536.0)
    }
}

/// Gives the blocks, and the share of a processor that each takes up.
pub fn run(name: &str, grid: usize, threads: usize, launch: &LaunchArgs) -> (Vec<BlockCost>, f64) {
    let (kernel, mut blocks) = (KernelModel::new(name, threads), vec![BlockCost::default(); grid]);
    let mut found = Vec::new();
    for item in &memory::read::<WorkItem>(launch.items, launch.item_count as usize) {
        let spans: Vec<[u32; 2]> =
            memory::read(launch.spans.wrapping_add(8 * u64::from(item.first)), item.count as usize);
        let all_bands = (item.rows as usize + usize::from(kernel.is_bound)).div_ceil(kernel.lanes * kernel.rows);
        let bands = all_bands.min(launch.end_band as usize) - launch.first_band as usize;
        let cut =
            if kernel.is_bound { cut_columns(launch, item, spans[spans.len() / 2], kernel.holds_bundles) } else { 0 };
        let columns = Vec::from_iter(spans.iter().rev().map(|span| (span[1] as usize).saturating_sub(cut)));
        let at_once = if kernel.is_packed { 2 * threads / kernel.lanes } else { 1 };
        for (chunk, columns) in (item.first_chunk as usize..).zip(columns.chunks(at_once)) {
            let (BlockCost { work, least }, block) =
                (kernel.cycles(columns, item.rows as usize, bands), &mut blocks[chunk % grid]);
            *block = BlockCost { work: block.work + work / SPEC.hertz, least: block.least + least / SPEC.hertz };
        }
        if launch.end_band as usize >= all_bands {
            write_results(&kernel, launch, item, &query_profile(launch, item), &spans, &mut found);
        }
    }
    let before = memory::read::<u32>(launch.found_count, 1)[0];
    if launch.row_scores == 0 {
        memory::write(launch.found + 12 * u64::from(before), bytemuck::cast_slice(&found));
        memory::write(launch.found_count, &(before + found.len() as u32).to_le_bytes());
    }
    (blocks, kernel.share(threads))
}

/// About how many columns a screen leaves out of each sequence, by the mean of what one's letters can score.
fn cut_columns(launch: &LaunchArgs, item: &WorkItem, [offset, length]: [u32; 2], holds_bundles: bool) -> usize {
    let max_scores = memory::read::<i8>(launch.tables + u64::from(item.unique_rows_offset) - CODES as u64, CODES);
    let plane = |plane: u32| {
        memory::read::<u8>(launch.residues + u64::from(offset + plane * length.next_multiple_of(32)), length as usize)
    };
    let best = |(a, b): (u8, u8)| max_scores[usize::from(a)].max(max_scores[usize::from(b)]).max(0) as usize;
    let sum = plane(0).into_iter().zip(plane(holds_bundles.into())).map(best).sum::<usize>();
    item.slack as usize * length as usize / sum.max(1) / 4 * 4
}

fn query_profile(launch: &LaunchArgs, item: &WorkItem) -> QueryProfile {
    let row_ids = memory::read::<u16>(launch.tables + u64::from(item.query_offset), item.rows as usize);
    let count = 1 + usize::from(row_ids.iter().copied().fold(0, u16::max));
    let rows = memory::read::<[i8; CODES]>(launch.tables + u64::from(item.unique_rows_offset), count);
    QueryProfile::from_padded_rows(
        rows[1..].to_vec(),
        rows[0][0],
        row_ids.into_iter().map(|row_id| row_id - 1).collect(),
    )
}

fn write_results(
    kernel: &KernelModel,
    launch: &LaunchArgs,
    item: &WorkItem,
    query_profile: &QueryProfile,
    spans: &[[u32; 2]],
    found: &mut Vec<[u32; 3]>,
) {
    let (gaps, &KernelModel { is_bound, holds_bundles, .. }) =
        (GapCosts { open: launch.open, extend: launch.extend }, kernel);
    let request = ScoreRequest { rows: query_profile.as_slice(), gaps, is_bound, holds_bundles };
    memory::with(launch.residues, |residues| {
        let plane = |place: usize, plane: usize| {
            let [offset, length] = spans[place].map(|number| number as usize);
            &residues[offset + plane * length.next_multiple_of(32)..][..length]
        };
        let letters = |place: usize| match holds_bundles {
            true => plane(place, 0).iter().zip(plane(place, 1)).flat_map(|(&a, &b)| [a, b]).collect(),
            false => plane(place, 0).to_vec(),
        };
        if launch.row_scores != 0 {
            let rows = (0..spans.len()).flat_map(|place| score_cache::row_scores(request, &letters(place)));
            return memory::write(launch.row_scores, bytemuck::cast_slice(&Vec::from_iter(rows)));
        }
        let (allocation, offset) = memory::find(launch.spans.wrapping_add(8 * u64::from(item.first)));
        let numbers = {
            let (mut known, end) = (allocation.sequences.lock().unwrap(), offset / 8 + spans.len());
            let length = known.len().max(end);
            known.resize(length, 0);
            let numbers = &mut known[offset / 8..end];
            if numbers.contains(&0) {
                let all = Vec::from_iter((0..spans.len()).map(letters));
                numbers.copy_from_slice(&SCORE_CACHE.sequence_ids(&Vec::from_iter(all.iter().map(Vec::as_slice))));
            }
            numbers.to_vec()
        };
        let limit = if (90..120).contains(&SPEC.arch) { 32_640 } else { 1665 };
        for (sequence, score) in (item.first..).zip(SCORE_CACHE.scores(request, &numbers, letters)) {
            let score = if kernel.is_packed && score > limit { u32::MAX } else { score + item.slack };
            found.extend((score >= item.min_score).then_some([item.task, sequence, score]));
        }
    })
}
