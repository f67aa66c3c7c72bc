//! A discrete-event simulation of when the copies and kernels of all streams run. `ffi` enqueues them, and `clock`
//! advances the time.
//!
//! A stream runs its operations in order. A GPU runs one upload and one download at a time. It starts blocks wherever
//! they fit, taking kernels by priority and then by age. A block takes at least as long as its longest warp. The blocks
//! of a multiprocessor slow down equally when together they need more instructions than it can issue.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet, VecDeque};

use crate::spec::ModeledGpuSpec;

/// The cost of one thread block, in seconds.
#[derive(Clone, Copy, Default)]
pub struct ModeledBlockCost {
    /// The time that the block's instructions take if they have all of a multiprocessor's issue slots.
    pub work: f64,
    /// The time that the block takes alone on a multiprocessor, which is that of its longest warp.
    pub min_time: f64,
}

/// An operation in a stream, reduced to what decides its duration.
pub enum ModeledOperation {
    Copy {
        is_upload: bool,
        bytes: usize,
    },
    /// `share` is the fraction of a multiprocessor's registers, shared memory or threads that each block occupies.
    Kernel {
        blocks: VecDeque<ModeledBlockCost>,
        share: f64,
    },
    /// A point in the stream that threads and other streams can wait for, with its id.
    Mark(u64),
    /// Stops the stream until the mark with this id is reached.
    Await(u64),
}

#[derive(Default)]
struct ModeledStream {
    gpu: usize,
    priority: i32,
    /// The unfinished operations, each with the time at which it was enqueued.
    queue: VecDeque<(f64, ModeledOperation)>,
    is_busy: bool,
    running_blocks: usize,
}

struct ModeledThreadBlock {
    /// The multiprocessor's `progress` at which the block ends.
    end: f64,
    /// The fraction of the multiprocessor's issue slots that the block uses at full speed.
    demand: f64,
    share: f64,
    stream: usize,
}

#[derive(Default)]
struct ModeledMultiprocessor {
    blocks: Vec<ModeledThreadBlock>,
    /// The sum of the blocks' shares.
    occupied: f64,
    /// A clock that runs at the blocks' speed: slower than modelled time by the factor `slowdown`.
    progress: f64,
    /// The time at which `progress` was last brought up to date.
    updated: f64,
    /// Changes with the set of blocks, so that outdated `Retire` events are ignored.
    version: u64,
}

impl ModeledMultiprocessor {
    fn slowdown(&self) -> f64 {
        self.blocks.iter().map(|block| block.demand).sum::<f64>().max(1.0)
    }

    fn update(&mut self, now: f64) {
        self.progress += (now - self.updated) / self.slowdown();
        self.updated = now;
    }
}

struct ModeledGpu {
    processors: Vec<ModeledMultiprocessor>,
    /// The streams whose kernels have blocks to start.
    pending: Vec<usize>,
    /// The times at which the last download and the last upload end.
    copied_until: [f64; 2],
}

/// Something that happens at a scheduled time. The first three variants hold a stream's index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum TimelineEvent {
    Enqueued(usize),
    Launched(usize),
    Copied(usize),
    Retire { gpu: usize, processor: usize, version: u64 },
    Wake(u64),
}

/// The modelled GPUs and their streams, at the modelled time `now`.
pub struct Timeline {
    pub now: f64,
    spec: ModeledGpuSpec,
    gpus: Vec<ModeledGpu>,
    streams: Vec<ModeledStream>,
    /// Scheduled events, earliest first. The key is the time's bits, which order as non-negative floats do.
    events: BinaryHeap<Reverse<(u64, TimelineEvent)>>,
    /// The last id given to a mark or a waiter.
    last_id: u64,
    /// The marks that have been reached.
    reached: HashSet<u64>,
    /// For each waiter: the mark that it waits for, its delay after that, and its id.
    waiting: Vec<(u64, f64, u64)>,
}

impl Timeline {
    pub fn new(spec: &ModeledGpuSpec) -> Self {
        let gpu = |_| ModeledGpu {
            processors: (0..spec.processors).map(|_| ModeledMultiprocessor::default()).collect(),
            pending: Vec::new(),
            copied_until: [0.0; 2],
        };
        let gpus = (0..spec.gpus).map(gpu).collect();
        Self {
            now: 0.0,
            spec: spec.clone(),
            gpus,
            streams: Vec::new(),
            events: BinaryHeap::new(),
            last_id: 0,
            reached: HashSet::new(),
            waiting: Vec::new(),
        }
    }

    /// Creates a stream, and returns its index. As in CUDA, a lower number is a higher priority.
    pub fn stream(&mut self, gpu: usize, priority: i32) -> usize {
        self.streams.push(ModeledStream { gpu, priority, ..ModeledStream::default() });
        self.streams.len() - 1
    }

    pub fn busy_streams(&self, gpu: usize) -> Vec<usize> {
        let is_busy = |&stream: &usize| self.streams[stream].gpu == gpu && !self.streams[stream].queue.is_empty();
        (0..self.streams.len()).filter(is_busy).collect()
    }

    pub fn enqueue(&mut self, stream: usize, time: f64, operation: ModeledOperation) {
        self.streams[stream].queue.push_back((time, operation));
        self.schedule(time, TimelineEvent::Enqueued(stream));
    }

    /// Enqueues a new mark, and returns its id.
    pub fn mark(&mut self, stream: usize, time: f64) -> u64 {
        self.last_id += 1;
        self.enqueue(stream, time, ModeledOperation::Mark(self.last_id));
        self.last_id
    }

    /// Adds a waiter that [`Self::advance`] wakes `delay` after the mark, and returns its id; `None` if the mark has
    /// been reached already.
    pub fn wait(&mut self, mark: u64, delay: f64) -> Option<u64> {
        self.last_id += 1;
        (!self.reached.contains(&mark)).then(|| self.waiting.push((mark, delay, self.last_id))).map(|()| self.last_id)
    }

    /// Runs events until a waiter wakes, and returns its id; `None` if the events run out first.
    pub fn advance(&mut self) -> Option<u64> {
        while let Some(Reverse((time, event))) = self.events.pop() {
            self.now = self.now.max(f64::from_bits(time));
            match event {
                TimelineEvent::Enqueued(stream) => self.start_next(stream),
                TimelineEvent::Copied(stream) => self.finish(stream),
                TimelineEvent::Launched(stream) => {
                    let gpu = self.streams[stream].gpu;
                    let streams = &self.streams;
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

    fn start_next(&mut self, stream_id: usize) {
        let stream = &mut self.streams[stream_id];
        let Some((_, operation)) = stream.queue.front().filter(|(time, _)| *time <= self.now && !stream.is_busy) else {
            return;
        };
        match *operation {
            ModeledOperation::Copy { is_upload, bytes } => {
                stream.is_busy = true;
                let until = &mut self.gpus[stream.gpu].copied_until[usize::from(is_upload)];
                *until = until.max(self.now + self.spec.copy) + bytes as f64 / self.spec.bus;
                let end = *until;
                self.schedule(end, TimelineEvent::Copied(stream_id));
            }
            ModeledOperation::Kernel { .. } => {
                stream.is_busy = true;
                self.schedule(self.now + self.spec.launch, TimelineEvent::Launched(stream_id));
            }
            ModeledOperation::Await(mark) if !self.reached.contains(&mark) => {}
            ModeledOperation::Await(_) => self.finish(stream_id),
            ModeledOperation::Mark(mark) => {
                self.reached.insert(mark);
                for (_, delay, waiter) in Vec::from_iter(self.waiting.extract_if(.., |waiter| waiter.0 == mark)) {
                    self.schedule(self.now + delay, TimelineEvent::Wake(waiter));
                }
                self.finish(stream_id);
                (0..self.streams.len()).for_each(|other| self.start_next(other));
            }
        }
    }

    /// Starts pending blocks, each on the emptiest multiprocessor, until one does not fit.
    fn dispatch(&mut self, gpu: usize) {
        while let Some(&stream_id) = self.gpus[gpu].pending.first() {
            let ModeledGpu { processors, pending, .. } = &mut self.gpus[gpu];
            let stream = &mut self.streams[stream_id];
            let Some((_, ModeledOperation::Kernel { blocks, share })) = stream.queue.front_mut() else { return };
            let emptiest = processors.iter_mut().enumerate().min_by(|a, b| a.1.occupied.total_cmp(&b.1.occupied));
            let Some((index, processor)) = emptiest.filter(|(_, processor)| processor.occupied + *share < 1.001) else {
                return;
            };
            let Some(ModeledBlockCost { work, min_time }) = blocks.pop_front() else { return };
            processor.update(self.now);
            processor.occupied += *share;
            let end = processor.progress + min_time;
            processor.blocks.push(ModeledThreadBlock {
                end,
                demand: work / min_time,
                share: *share,
                stream: stream_id,
            });
            stream.running_blocks += 1;
            if blocks.is_empty() {
                pending.remove(0);
            }
            self.schedule_retire(gpu, index);
        }
    }

    fn schedule_retire(&mut self, gpu: usize, index: usize) {
        let processor = &mut self.gpus[gpu].processors[index];
        processor.version += 1;
        if let Some(end) = processor.blocks.iter().map(|block| block.end).reduce(f64::min) {
            let remaining = (end - processor.progress).max(0.0) * processor.slowdown();
            let version = processor.version;
            self.schedule(self.now + remaining, TimelineEvent::Retire { gpu, processor: index, version });
        }
    }

    /// Ends the multiprocessor's earliest block, unless the event is outdated.
    fn retire(&mut self, gpu: usize, index: usize, version: u64) {
        let processor = &mut self.gpus[gpu].processors[index];
        let first = (0..processor.blocks.len()).min_by_key(|&block| processor.blocks[block].end.to_bits());
        let Some(first) = first.filter(|_| processor.version == version) else { return };
        processor.update(self.now);
        let ModeledThreadBlock { share, stream: stream_id, .. } = processor.blocks.swap_remove(first);
        processor.occupied -= share;
        self.schedule_retire(gpu, index);
        self.streams[stream_id].running_blocks -= 1;
        if self.streams[stream_id].running_blocks == 0 && !self.gpus[gpu].pending.contains(&stream_id) {
            self.finish(stream_id);
        }
        self.dispatch(gpu);
    }
}
