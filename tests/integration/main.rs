//! Tests of the built `swoop` command, as its users run it.

mod align_and_find;
mod blast;
mod cluster;
mod command;
mod cuda;
mod grpc;
mod layering;
mod library;
mod masks;
mod openapi;
mod pssm;
mod real_world_inputs;
mod reports;
mod resource_limits;
mod secondary_hsps;
mod security;
mod server_operations;
mod service;
mod shards;
mod support;
mod taxa;
mod translated_search;
