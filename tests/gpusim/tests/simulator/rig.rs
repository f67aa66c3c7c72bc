//! Helpers for the simulator's tests: a device, and short ways to run PTX on it.

use std::fmt::Debug;
use std::sync::mpsc::{Receiver, channel};

use gpusim::{Result, SimulatedCommand, SimulatedDevice, SimulatedHandle, SimulatedLaunchGeometry, SimulatorSettings};

pub const DEFAULT: SimulatedHandle = SimulatedHandle::DEFAULT_STREAM;

/// The line of [`module`] on which the body starts.
pub const BODY_LINE: usize = 12;

/// A kernel `k` whose body finds its thread in `%t`, a buffer in `%buffer`, and the thread's word of that in `%mine`.
/// `%s` is the thread's word of `tile`. What the body leaves in `%r0` is stored in `%mine`.
pub fn module(target: u32, body: &str) -> String {
    format!(
        ".version 8.0
        .target sm_{target}
        .const .align 4 .b8 table[8] = {{7, 1}};
        .extern .shared .align 16 .b8 dynamic[];
        .visible .entry k(.param .u64 buffer) {{
        .reg .b32 %r<9>, %t, %s; .reg .b64 %d<9>, %buffer, %mine; .reg .b16 %h<9>; .reg .pred %p<9>;
        .shared .align 16 .b8 tile[4096];
        .local .align 4 .b8 stack[8];
        mov.u32 %t, %tid.x; ld.param.u64 %buffer, [buffer];
        mad.wide.u32 %mine, %t, 4, %buffer;
        mad.lo.u32 %s, %t, 4, tile;
        {body}
        st.global.u32 [%mine], %r0;
        }}"
    )
}

pub fn shape(threads: u32) -> SimulatedLaunchGeometry {
    SimulatedLaunchGeometry { grid: [1; 3], block: [threads, 1, 1], shared: 0 }
}

pub fn settings(variables: &[(&str, &str)]) -> Result<SimulatorSettings> {
    SimulatorSettings::read(|name| {
        variables.iter().find(|variable| variable.0 == name).map(|variable| variable.1.into())
    })
}

/// A simulated device, with shorthands for buffers of 32-bit words and for the kernel of [`module`].
pub struct Rig(pub SimulatedDevice);

impl Rig {
    pub fn new(variables: &[(&str, &str)]) -> Self {
        Self(SimulatedDevice::new(0, &settings(variables).unwrap()).unwrap())
    }

    /// Allocates `count` 32-bit words.
    pub fn words(&mut self, count: usize) -> u64 {
        self.0.allocate(4 * count, None).unwrap()
    }

    pub fn load(&mut self, image: impl AsRef<[u8]>) -> Result<SimulatedHandle> {
        let module = self.0.load_module(image.as_ref())?;
        self.0.find_function(module, "k")
    }

    pub fn launch(
        &mut self,
        function: SimulatedHandle,
        shape: SimulatedLaunchGeometry,
        stream: SimulatedHandle,
        buffer: u64,
    ) -> Result<()> {
        self.0.launch(function, shape, stream, |_, bytes| {
            bytes.copy_from_slice(&buffer.to_le_bytes());
            Ok(())
        })
    }

    pub fn upload(&mut self, stream: SimulatedHandle, address: u64, words: &[u32]) {
        let staged: Vec<_> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        let size = staged.len();
        let host = Box::new(move |bytes: &mut [u8]| bytes.copy_from_slice(&staged));
        self.0.enqueue(stream, SimulatedCommand::Upload { address, size, host }).unwrap();
    }

    /// Enqueues a download. The words arrive on the channel when the copy runs.
    pub fn download(&mut self, stream: SimulatedHandle, address: u64, count: usize) -> Receiver<Vec<u32>> {
        let (sender, receiver) = channel();
        let host = Box::new(move |bytes: &mut [u8]| {
            sender.send(bytes.chunks(4).map(bytemuck::pod_read_unaligned).collect()).unwrap()
        });
        self.0.enqueue(stream, SimulatedCommand::Download { address, size: 4 * count, host }).unwrap();
        receiver
    }

    pub fn read(&mut self, address: u64, count: usize) -> Result<Vec<u32>> {
        let words = self.download(DEFAULT, address, count);
        self.0.synchronize().map(|()| words.recv().unwrap())
    }

    /// Launches the kernel on a fresh buffer, and returns each thread's word of it.
    pub fn run(&mut self, image: impl AsRef<[u8]>, shape: SimulatedLaunchGeometry) -> Result<Vec<u32>> {
        let threads = shape.block[0] as usize;
        let (function, buffer) = (self.load(image)?, self.words(threads));
        self.launch(function, shape, DEFAULT, buffer)?;
        self.read(buffer, threads)
    }
}

/// Each thread's `%r0` after one block has run `body`.
pub fn run(threads: u32, body: &str) -> Result<Vec<u32>> {
    Rig::new(&[("GPUSIM_ARCH", "90")]).run(module(90, body), shape(threads))
}

#[track_caller]
pub fn assert_status<T: Debug>(outcome: Result<T>, words: &str) {
    let message = outcome.unwrap_err().message;
    assert!(message.contains(words), "`{words}` is not in `{message}`");
}
