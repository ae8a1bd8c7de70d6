//! What `size`, `report` and `init` work out. Nothing here reads a flag or writes to a terminal.

pub mod init;
pub mod report;
pub mod size;
