//! Reading and writing files safely: noticing changes, decoding text, replacing in one step.

mod atomic;
mod contained;
mod reads;
mod socket;
mod space;
mod stamp;
mod state;
mod text;

pub use atomic::{
    create_folder, replace, replace_link, sync_folder, unique_suffix, write_new, write_over,
};
pub use contained::{open_resolved, read_text_within};
pub use reads::{TrackedReads, is_transient};
pub use socket::{LeftOver, listen_at};
pub use space::check_free_space;
pub use stamp::{FileStamp, list};
pub use state::{StateError, StateFolder};
pub use text::{decode, read_text};
