// A change is all that one request or service call logs. Its entries share an id, by which it can be undone.
import { randomUUID } from 'node:crypto'
import { type Api, Call } from '../../access/call.js'
import { Transaction } from '../../database/transaction.js'
import { callBehind, transact } from '../../transactions/transaction.js'
import { isMadeWithUndo } from '../audit-entity.js'
import type { UnloggedWrite } from './undo-notes.js'

function isRolledBack(transaction: Transaction | undefined): boolean {
  return transaction?.find(({ state }) => state === 'rolled-back') !== undefined
}

export class Change {
  readonly id = randomUUID()
  /** While an undo runs, the id of the change that it takes back. */
  undoes: string | null = null
  private writtenIn: Transaction | undefined
  private firstUnlogged: { write: UnloggedWrite; transaction: Transaction | undefined } | undefined

  /** False again once the transaction or savepoint that wrote them has been rolled back. */
  get hasEntries(): boolean {
    return this.writtenIn !== undefined && !isRolledBack(this.writtenIn)
  }

  /** A write of this change that the log does not keep, unless it has been rolled back. */
  get unlogged(): UnloggedWrite | undefined {
    const first = this.firstUnlogged
    return first && !isRolledBack(first.transaction) ? first.write : undefined
  }

  noteUnlogged(write: UnloggedWrite, transaction: Transaction | undefined): void {
    this.firstUnlogged = { write, transaction }
  }

  noteEntries(transaction: Transaction | undefined): void {
    if (!this.hasEntries) this.writtenIn = transaction
  }
}

export function keepsUndo({ audit }: Api): boolean {
  return audit !== undefined && isMadeWithUndo(audit.meta)
}

/** By request, or by the caller that stands for one service call. */
const changes = new WeakMap<object, Change>()

function ownChange({ caller }: Call): Change | undefined {
  const { request } = caller
  if (request && !changes.has(request)) changes.set(request, new Change())
  return changes.get(request ?? caller)
}

/** A flush belongs to the request or service call around it. Any other work is one change for each transaction. */
export function changeOf(call: Call): Change {
  const transaction = Transaction.joinedBy(call.em)
  const known = ownChange(call) ?? transaction?.attached(Change)
  return known ?? transaction?.root.attach(new Change()) ?? new Change()
}

/** Makes one call of a job's service a change, unless a hook has made it within another. */
export function asOneChange(call: Call): Call {
  if (!call.trusted || !keepsUndo(call.api)) return call
  const caller = { ...call.caller }
  changes.set(caller, callBehind(call.em) ? changeOf(call) : new Change())
  return new Call(call.api, caller, call.em)
}

/** The same as `transact`. What flushes and hooks log in the transaction is part of the call's change. */
export function transactChange<T>(outer: Call, work: (call: Call) => Promise<T>): Promise<T> {
  if (!keepsUndo(outer.api)) return transact(outer, work)
  return transact(outer, (call) => {
    Transaction.of(call.em)?.attach(changeOf(call))
    return work(call)
  })
}

/** Notes that the call's change is getting entries, and returns the columns that tie them to it. */
export function enterChange(call: Call): { changeId: string; undoes: string | null } {
  const change = changeOf(call)
  change.noteEntries(Transaction.joinedBy(call.em))
  return { changeId: change.id, undoes: change.undoes }
}

/** The id to tell the caller: that of a change which has entries. */
export function loggedChangeId(call: Call): string | undefined {
  const change = keepsUndo(call.api) ? changes.get(call.caller.request ?? call.caller) : undefined
  return change?.hasEntries ? change.id : undefined
}

export function withChangeId<Result extends object>(
  call: Call,
  result: Result,
): Result & { changeId?: string } {
  const changeId = loggedChangeId(call)
  return changeId === undefined ? result : { ...result, changeId }
}
