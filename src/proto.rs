//! The code generated from `proto/`, in modules that follow the packages. `wire` converts it to and from the core's
//! types.

pub use swoop::v1::*;

pub mod swoop {
    pub mod v1 {
        tonic::include_proto!("swoop.v1");

        /// The encoded descriptors of the public API, for gRPC reflection.
        pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
    }

    pub mod cluster {
        pub mod v1 {
            tonic::include_proto!("swoop.cluster.v1");
        }
    }
}
