//! This proxy as one of several: its folder, its connection to the store, and what is in flight.

use std::collections::{HashMap, HashSet};
use std::error::Error;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use tokio::sync::Notify;

use super::connection::Connection;
use super::documents::{self, Document};
use super::error::{ConnectError, StoreError};
use crate::certs::Store;
use crate::cipher::Cipher;
use crate::config::StoreConfig;
use crate::lock::lock;
use crate::model::Diagnostic;
use crate::observe::Diagnostics;

pub struct Replica {
    pub config: StoreConfig,
    pub cipher: Arc<Cipher>,
    pub folder: Store,
    pub open_diagnostics: Arc<Diagnostics>,
    /// Notified when certificate files have changed.
    rescan: Arc<Notify>,
    pub state: Mutex<ConnectionState>,
    /// The folder has had all that the store holds, at least once.
    pub has_caught_up: AtomicBool,
    /// Held while one document is compared and copied.
    pub sync_lock: tokio::sync::Mutex<()>,
    /// These are being changed here, and are left alone until their lease ends.
    pub leased: Mutex<HashSet<Document>>,
    /// These could not be copied, and are tried again.
    pub pending: Mutex<HashSet<Document>>,
    subscribers: Mutex<HashMap<Document, Weak<Notify>>>,
}

pub enum ConnectionState {
    Connecting,
    Up(Connection),
    Down(StoreError),
}

impl Replica {
    pub fn new(
        config: &StoreConfig,
        folder: &Store,
        open_diagnostics: &Arc<Diagnostics>,
        rescan: &Arc<Notify>,
    ) -> Self {
        Self {
            config: config.clone(),
            cipher: Cipher::new(&config.key, "gangplank store 1").into(),
            folder: folder.clone(),
            open_diagnostics: open_diagnostics.clone(),
            rescan: rescan.clone(),
            state: Mutex::new(ConnectionState::Connecting),
            has_caught_up: false.into(),
            sync_lock: Default::default(),
            leased: Default::default(),
            pending: Default::default(),
            subscribers: Default::default(),
        }
    }

    pub fn connection(&self) -> Result<Connection, StoreError> {
        match &*lock(&self.state) {
            ConnectionState::Up(connection) => Ok(connection.clone()),
            ConnectionState::Down(error) => Err(error.clone()),
            ConnectionState::Connecting => Err(ConnectError::NotConnectedYet.into()),
        }
    }

    fn is_disconnected(&self) -> bool {
        matches!(*lock(&self.state), ConnectionState::Down(_))
    }

    /// Whether the first full sync is still under way.
    pub fn is_starting(&self) -> bool {
        !self.has_caught_up.load(Relaxed) && !self.is_disconnected()
    }

    pub fn is_ready(&self) -> bool {
        self.has_caught_up.load(Relaxed)
            || (self.is_disconnected() && documents::is_complete(&self.folder))
    }

    pub fn subscribe(&self, documents: &[Document], subscriber: &Arc<Notify>) {
        let mut subscribers = lock(&self.subscribers);
        for document in documents {
            subscribers.insert(document.clone(), Arc::downgrade(subscriber));
        }
    }

    pub fn notify_subscribers(&self, changed: &Document) {
        let notify = |subscriber: &Weak<Notify>| {
            subscriber
                .upgrade()
                .inspect(|alive| alive.notify_one())
                .is_some()
        };
        let mut subscribers = lock(&self.subscribers);
        // Certificates under a root that has been replaced have to be issued again.
        if *changed == Document::LOCAL_CA {
            subscribers.retain(|_, subscriber| notify(subscriber));
        } else if let Some(subscriber) = subscribers.get(changed) {
            notify(subscriber);
        }
        if matches!(changed, Document::Certificate(_)) {
            self.rescan.notify_one();
        }
    }

    pub fn diagnostic(&self, error: &StoreError) -> Diagnostic {
        let url = &self.config.url;
        let subject = format!("store {}:{}", url.host, url.port);
        Diagnostic::error(subject, error.to_string(), error.fix())
    }

    /// Runs work on the folder off the control thread.
    pub async fn with_folder<T: Send + 'static, E: Error + Send + Sync + 'static>(
        &self,
        work: impl FnOnce(&Store) -> Result<T, E> + Send + 'static,
    ) -> Result<T, StoreError> {
        let folder = self.folder.clone();
        match tokio::task::spawn_blocking(move || work(&folder)).await {
            Ok(outcome) => outcome.map_err(|error| StoreError::Disk(Arc::new(error))),
            Err(panic) => Err(StoreError::Disk(Arc::new(panic))),
        }
    }
}
