//! When the work of all streams runs, event by event.
//!
//! A stream runs its operations in turn. A card copies one way at a time in each direction. It starts the blocks of its most
//! urgent and then oldest kernel wherever they fit. A block cannot go faster than its longest warp, and the blocks of a
//! processor are slowed alike when together they want more than its pipes give.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet, VecDeque};

use crate::spec::GpuSpec;

/// In seconds of one processor: what it takes of the pipes, and how long it takes alone.
#[derive(Clone, Copy, Default)]
pub struct BlockCost {
    pub work: f64,
    pub least: f64,
}

pub enum TimedOperation {
    Copy {
        is_upload: bool,
        bytes: usize,
    },
    /// `share` is what each block takes of a processor's registers, shared memory or threads.
    Kernel {
        blocks: VecDeque<BlockCost>,
        share: f64,
    },
    Mark(u64),
    Await(u64),
}

#[derive(Default)]
struct StreamTimeline {
    gpu: usize,
    priority: i32,
    /// Each with when it was enqueued.
    queue: VecDeque<(f64, TimedOperation)>,
    is_busy: bool,
    running_blocks: usize,
}

struct RunningBlock {
    /// In the processor's progress.
    end: f64,
    demand: f64,
    share: f64,
    stream: usize,
}

#[derive(Default)]
struct Multiprocessor {
    blocks: Vec<RunningBlock>,
    taken: f64,
    /// Time as its blocks feel it, and when that was brought up to date.
    progress: f64,
    updated: f64,
    version: u64,
}

impl Multiprocessor {
    fn slowdown(&self) -> f64 {
        self.blocks.iter().map(|block| block.demand).sum::<f64>().max(1.0)
    }

    fn update(&mut self, now: f64) {
        self.progress += (now - self.updated) / self.slowdown();
        self.updated = now;
    }
}

struct ModeledGpu {
    processors: Vec<Multiprocessor>,
    /// The streams whose kernels have blocks to start.
    pending: Vec<usize>,
    copied_until: [f64; 2],
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum TimelineEvent {
    Enqueued(usize),
    Launched(usize),
    Copied(usize),
    Retire { gpu: usize, processor: usize, version: u64 },
    Wake(u64),
}

pub struct Timeline {
    pub now: f64,
    spec: GpuSpec,
    gpus: Vec<ModeledGpu>,
    streams: Vec<StreamTimeline>,
    /// By the bits of the time, which order as it does.
    events: BinaryHeap<Reverse<(u64, TimelineEvent)>>,
    marks: u64,
    reached: HashSet<u64>,
    /// A mark, the delay after it, and the waiter.
    waiting: Vec<(u64, f64, u64)>,
}

impl Timeline {
    pub fn new(spec: &GpuSpec) -> Self {
        let gpu = |_| ModeledGpu {
            processors: (0..spec.processors).map(|_| Multiprocessor::default()).collect(),
            pending: Vec::new(),
            copied_until: [0.0; 2],
        };
        let (streams, events, reached, waiting) = Default::default();
        let gpus = (0..spec.gpus).map(gpu).collect();
        Self { now: 0.0, spec: spec.clone(), gpus, streams, events, marks: 0, reached, waiting }
    }

    /// Lower priorities go first.
    pub fn stream(&mut self, gpu: usize, priority: i32) -> usize {
        self.streams.push(StreamTimeline { gpu, priority, ..StreamTimeline::default() });
        self.streams.len() - 1
    }

    pub fn busy_streams(&self, gpu: usize) -> Vec<usize> {
        let is_busy = |&stream: &usize| self.streams[stream].gpu == gpu && !self.streams[stream].queue.is_empty();
        (0..self.streams.len()).filter(is_busy).collect()
    }

    pub fn enqueue(&mut self, stream: usize, time: f64, operation: TimedOperation) {
        self.streams[stream].queue.push_back((time, operation));
        self.schedule(time, TimelineEvent::Enqueued(stream));
    }

    pub fn mark(&mut self, stream: usize, time: f64) -> u64 {
        self.marks += 1;
        self.enqueue(stream, time, TimedOperation::Mark(self.marks));
        self.marks
    }

    /// Gives a waiter that [`Self::advance`] wakes some time after the mark, or `None` if that has been reached.
    pub fn wait(&mut self, mark: u64, delay: f64) -> Option<u64> {
        self.marks += 1;
        (!self.reached.contains(&mark)).then(|| self.waiting.push((mark, delay, self.marks))).map(|()| self.marks)
    }

    /// Runs until a waiter wakes, if one does.
    pub fn advance(&mut self) -> Option<u64> {
        while let Some(Reverse((time, event))) = self.events.pop() {
            self.now = self.now.max(f64::from_bits(time));
            match event {
                TimelineEvent::Enqueued(stream) => self.start_next(stream),
                TimelineEvent::Copied(stream) => self.finish(stream),
                TimelineEvent::Launched(stream) => {
                    let (gpu, streams) = (self.streams[stream].gpu, &self.streams);
                    self.gpus[gpu].pending.push(stream);
                    self.gpus[gpu].pending.sort_by_key(|&stream| streams[stream].priority);
                    self.dispatch(gpu);
                }
                TimelineEvent::Retire { gpu, processor, version } => self.retire(gpu, processor, version),
                TimelineEvent::Wake(waiter) => return Some(waiter),
            }
        }
        None
    }

    fn schedule(&mut self, time: f64, event: TimelineEvent) {
        self.events.push(Reverse((time.to_bits(), event)));
    }

    fn finish(&mut self, stream: usize) {
        self.streams[stream].is_busy = false;
        self.streams[stream].queue.pop_front();
        self.start_next(stream);
    }

    fn start_next(&mut self, number: usize) {
        let stream = &mut self.streams[number];
        let Some((_, operation)) = stream.queue.front().filter(|(time, _)| *time <= self.now && !stream.is_busy) else {
            return;
        };
        match *operation {
            TimedOperation::Copy { is_upload, bytes } => {
                stream.is_busy = true;
                let until = &mut self.gpus[stream.gpu].copied_until[usize::from(is_upload)];
                *until = until.max(self.now + self.spec.copy) + bytes as f64 / self.spec.bus;
                let end = *until;
                self.schedule(end, TimelineEvent::Copied(number));
            }
            TimedOperation::Kernel { .. } => {
                stream.is_busy = true;
                self.schedule(self.now + self.spec.launch, TimelineEvent::Launched(number));
            }
            TimedOperation::Await(mark) if !self.reached.contains(&mark) => {}
            TimedOperation::Await(_) => self.finish(number),
            TimedOperation::Mark(mark) => {
                self.reached.insert(mark);
                for (_, delay, waiter) in Vec::from_iter(self.waiting.extract_if(.., |waiter| waiter.0 == mark)) {
                    self.schedule(self.now + delay, TimelineEvent::Wake(waiter));
                }
                self.finish(number);
                (0..self.streams.len()).for_each(|other| self.start_next(other));
            }
        }
    }

    fn dispatch(&mut self, gpu: usize) {
        while let Some(&number) = self.gpus[gpu].pending.first() {
            let (ModeledGpu { processors, pending, .. }, stream) = (&mut self.gpus[gpu], &mut self.streams[number]);
            let Some((_, TimedOperation::Kernel { blocks, share })) = stream.queue.front_mut() else { return };
            let emptiest = processors.iter_mut().enumerate().min_by(|a, b| a.1.taken.total_cmp(&b.1.taken));
            let Some((place, processor)) = emptiest.filter(|(_, one)| one.taken + *share < 1.001) else { return };
            let Some(BlockCost { work, least }) = blocks.pop_front() else { return };
            processor.update(self.now);
            processor.taken += *share;
            let end = processor.progress + least;
            processor.blocks.push(RunningBlock { end, demand: work / least, share: *share, stream: number });
            stream.running_blocks += 1;
            if blocks.is_empty() {
                pending.remove(0);
            }
            self.schedule_retire(gpu, place);
        }
    }

    fn schedule_retire(&mut self, gpu: usize, place: usize) {
        let processor = &mut self.gpus[gpu].processors[place];
        processor.version += 1;
        if let Some(end) = processor.blocks.iter().map(|block| block.end).reduce(f64::min) {
            let (left, version) = ((end - processor.progress).max(0.0) * processor.slowdown(), processor.version);
            self.schedule(self.now + left, TimelineEvent::Retire { gpu, processor: place, version });
        }
    }

    fn retire(&mut self, gpu: usize, place: usize, version: u64) {
        let processor = &mut self.gpus[gpu].processors[place];
        let first = (0..processor.blocks.len()).min_by_key(|&block| processor.blocks[block].end.to_bits());
        let Some(first) = first.filter(|_| processor.version == version) else { return };
        processor.update(self.now);
        let RunningBlock { share, stream: number, .. } = processor.blocks.swap_remove(first);
        processor.taken -= share;
        self.schedule_retire(gpu, place);
        self.streams[number].running_blocks -= 1;
        if self.streams[number].running_blocks == 0 && !self.gpus[gpu].pending.contains(&number) {
            self.finish(number);
        }
        self.dispatch(gpu);
    }
}
