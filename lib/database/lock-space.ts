/** "JAPI" in ASCII: the first half of the advisory lock keys that the plugin uses. */
export const LOCK_SPACE = 0x4a415049

/** "JA": the first 16 bits of the single-number advisory keys that stand for rows' queues. */
export const QUEUE_SPACE = 0x4a41
