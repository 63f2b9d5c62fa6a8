//! The product as its users meet it: the binary and the public library. One module a topic.

mod cases;
mod commands;
mod layers;
mod load;
mod papers;
mod parsers;
mod protocol;
mod replay;
mod scenario;
mod simulator;
mod sites;
mod steps;
mod support;
