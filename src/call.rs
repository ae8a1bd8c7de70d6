//! Calls to the API server, each with a deadline.

use std::time::Duration;

use tokio::sync::Semaphore;

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("the API server did not answer in time")]
    Timeout,
    #[error("{}", .0.message)]
    Refused(Box<kube::core::Status>),
    #[error("the API server cannot be reached: {0}")]
    Failed(Box<kube::Error>),
}

impl CallError {
    pub fn code(&self) -> Option<u16> {
        if let Self::Refused(status) = self { Some(status.code) } else { None }
    }
}

/// Puts a deadline on a call to the API server. The client has none, and retries by itself.
pub async fn call<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, CallError> {
    match tokio::time::timeout(Duration::from_secs(5), request).await {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(kube::Error::Api(status))) => Err(CallError::Refused(status)),
        Ok(Err(error)) => Err(CallError::Failed(error.into())),
        Err(_) => Err(CallError::Timeout),
    }
}

/// Like [`call`], for writes that every policy makes. They take turns within the deadline, because each call under way
/// has a connection of its own, which the client then keeps.
pub async fn call_in_turn<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, CallError> {
    static TURNS: Semaphore = Semaphore::const_new(8);
    call(async {
        let _turn = TURNS.acquire().await;
        request.await
    })
    .await
}
