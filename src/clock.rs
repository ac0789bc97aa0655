//! The date, in a form that a test can move along with tokio's paused clock.

use jiff::Timestamp;

#[derive(Clone, Copy)]
pub enum Clock {
    System,
    #[cfg(test)]
    Paused(Timestamp, tokio::time::Instant),
}

impl Clock {
    /// The system's. In a test it follows the runtime's.
    pub fn new() -> Self {
        #[cfg(test)]
        return Self::Paused(Timestamp::now(), tokio::time::Instant::now());
        #[cfg(not(test))]
        Self::System
    }

    pub fn now(self) -> Timestamp {
        match self {
            Self::System => Timestamp::now(),
            #[cfg(test)]
            Self::Paused(date, instant) => date + instant.elapsed(),
        }
    }
}
