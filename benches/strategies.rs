//! Measures five schedules for filling one alignment matrix on several threads. All use swoop's tile kernel and must
//! give the same score. The last schedule is swoop's own, in `core/src/pair/wavefront.rs`.
//!
//! For global alignments of random DNA of several lengths, it prints each schedule's parallel efficiency: swoop's time
//! on one thread, divided by the schedule's time on all threads and by their number. Each figure is the median of 15
//! trials.
//!
//! Run it with `cargo run --release --example strategies`.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Barrier, Mutex};
use std::time::Instant;

use swoop_core::internal::pair::{AlignMode, Aligner, TILE_SIDE};
use swoop_core::internal::scoring::ScoringScheme;
use swoop_core::internal::sequence;
use swoop_core::internal::threads::lock;
use swoop_simd::tile::{EdgeCell, Tile, TileOutputMode};
use swoop_simd::{ProfileSlice, SimdLevel, VectorScratch};

/// A global alignment's tiles, and how many of each row of them are done.
struct BenchTileGrid<'a> {
    aligner: &'a Aligner<'a>,
    pair: (ProfileSlice<'a>, &'a [u8]),
    side: usize,
    tops: Vec<Mutex<Vec<EdgeCell>>>,
    /// The column to the left of each row's next tile, with the corner above that column.
    lefts: Vec<Mutex<(i32, Vec<EdgeCell>)>>,
    done: Vec<AtomicUsize>,
}

impl<'a> BenchTileGrid<'a> {
    fn new(aligner: &'a Aligner, pair: (ProfileSlice<'a>, &'a [u8])) -> Self {
        let gaps = aligner.gaps;
        let h = |letters: usize| if letters == 0 { 0 } else { -gaps.open - letters as i32 * gaps.extend };
        let border: Vec<EdgeCell> =
            (1..=pair.0.len()).map(|letters| EdgeCell { h: h(letters), gap: h(letters) - gaps.open }).collect();
        let tops: Vec<_> = border.chunks(TILE_SIDE).map(|edges| Mutex::new(edges.to_vec())).collect();
        let lefts = border
            .chunks(TILE_SIDE)
            .enumerate()
            .map(|(row, edges)| Mutex::new((h(row * TILE_SIDE), edges.to_vec())))
            .collect();
        Self { aligner, pair, side: tops.len(), done: tops.iter().map(|_| AtomicUsize::new(0)).collect(), tops, lefts }
    }

    fn fill(&self, row: usize, column: usize, scratch: &mut VectorScratch) {
        let (top, (corner, left)) = (&mut *lock(&self.tops[column]), &mut *lock(&self.lefts[row]));
        let (query, subject) = (
            self.pair.0.slice(row * TILE_SIDE..row * TILE_SIDE + left.len()),
            &self.pair.1[column * TILE_SIDE..][..top.len()],
        );
        let corner = std::mem::replace(corner, top[top.len() - 1].h);
        let tile = Tile {
            gaps: self.aligner.gaps,
            local: false,
            query,
            subject,
            forbidden: &[],
            corner,
            top,
            left,
            output: TileOutputMode::Best,
            scratch,
        };
        tile.fill(self.aligner.level);
    }

    fn mark_done(&self, row: usize, columns: usize) {
        self.done[row].store(columns, Ordering::Release);
    }

    fn wait(&self, row: usize, columns: usize) {
        while self.done[row].load(Ordering::Acquire) < columns {
            std::hint::spin_loop();
        }
    }

    fn rowwise(&self, thread: usize, threads: usize, scratch: &mut VectorScratch) {
        for row in (thread..self.side).step_by(threads) {
            for column in 0..self.side {
                if row > 0 {
                    self.wait(row - 1, column + 1);
                }
                self.fill(row, column, scratch);
                self.mark_done(row, column + 1);
            }
        }
    }

    fn columnwise(&self, thread: usize, threads: usize, rows_at_once: usize, scratch: &mut VectorScratch) {
        let columns = self.side * thread / threads..self.side * (thread + 1) / threads;
        for first in (0..self.side).step_by(rows_at_once).filter(|_| !columns.is_empty()) {
            self.wait(first, columns.start);
            for row in first..self.side.min(first + rows_at_once) {
                columns.clone().for_each(|column| self.fill(row, column, scratch));
            }
            self.mark_done(first, columns.end);
        }
    }

    fn antidiagonal(&self, thread: usize, threads: usize, barrier: &Barrier, scratch: &mut VectorScratch) {
        for sum in 0..2 * self.side - 1 {
            for row in (sum.saturating_sub(self.side - 1)..self.side.min(sum + 1)).skip(thread).step_by(threads) {
                self.fill(row, sum - row, scratch);
            }
            barrier.wait();
        }
    }
}

const STRATEGIES: [&str; 5] = [
    "Rowwise",
    "Blocked columnwise",
    "The same, two rows at once",
    "Antidiagonal with barriers",
    "Dependency-driven (swoop)",
];

/// The global score by one of [`STRATEGIES`], on the threads of the current pool.
fn score(strategy: usize, aligner: &Aligner, pair: (ProfileSlice, &[u8])) -> i32 {
    if strategy == 4 {
        return aligner.score(pair.0, pair.1).unwrap();
    }
    let grid = BenchTileGrid::new(aligner, pair);
    let threads = rayon::current_num_threads();
    let barrier = Barrier::new(threads);
    rayon::broadcast(|context| match (strategy, context.index(), &mut VectorScratch::default()) {
        (0, thread, scratch) => grid.rowwise(thread, threads, scratch),
        (1 | 2, thread, scratch) => grid.columnwise(thread, threads, strategy, scratch),
        (_, thread, scratch) => grid.antidiagonal(thread, threads, &barrier, scratch),
    });
    lock(&grid.lefts[grid.side - 1]).1.last().unwrap().h
}

fn main() {
    let scheme = &ScoringScheme::new(&Default::default(), sequence::Alphabet::Dna).unwrap();
    let aligner = &Aligner {
        level: SimdLevel::available()[0],
        gaps: scheme.gaps,
        mode: AlignMode::Global,
        control: &Default::default(),
        reports_progress: false,
    };
    let [one_thread, all_threads] =
        [1, 0].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    println!(
        "Efficiency on {} threads\n\n| Bases | {} |\n|--:{}|",
        all_threads.current_num_threads(),
        STRATEGIES.join(" | "),
        "|--:".repeat(5)
    );

    let mut rng = fastrand::Rng::with_seed(1);
    for length in [1000, 2000, 4000, 8000, 16_000, 32_768] {
        let base = |rng: &mut fastrand::Rng| sequence::code(b"ACGT"[rng.usize(..4)]);
        let a: Vec<u8> = (0..length).map(|_| base(&mut rng)).collect();
        // Redrawing 53% of the bases leaves 60% equal.
        let b: Vec<u8> = a.iter().map(|&same| if rng.f64() < 0.53 { base(&mut rng) } else { same }).collect();
        let a = scheme.matrix.query_profile(&a);
        let want = one_thread.install(|| score(4, aligner, (a.as_slice(), &b)));
        let seconds = |pool: &rayon::ThreadPool, strategy: usize| {
            let start = Instant::now();
            assert_eq!(pool.install(|| score(strategy, aligner, (a.as_slice(), &b))), want);
            start.elapsed().as_secs_f64()
        };
        // Each trial times one thread anew, so that a busy machine slows both sides alike.
        let trial = |_| {
            [0, 1, 2, 3, 4].map(|strategy| {
                seconds(&one_thread, 4) / seconds(&all_threads, strategy) / all_threads.current_num_threads() as f64
            })
        };
        let mut trials: Vec<[f64; 5]> = (0..15).map(trial).collect();
        let median = |strategy: usize| {
            format!(
                "{:.0}%",
                100.0 * trials.select_nth_unstable_by(7, |a, b| a[strategy].total_cmp(&b[strategy])).1[strategy]
            )
        };
        println!("| {length} | {} |", [0, 1, 2, 3, 4].map(median).join(" | "));
    }
}
