// Undoes a ban, a change of a ban and an unban: the account gets the ban that it had before, or none.
import { authorize } from '../../access/authorize.js'
import { lockCascadeRoots } from '../../cascade/lock.js'
import { isReplaced, type LoggedStep } from '../../log/changes/entries.js'
import { type NotedBan, notedBan } from '../../log/changes/undo-notes.js'
import type { TableResource } from '../../model/model.js'
import { ruleOf } from '../../model/operations.js'
import { putBanBack, unban } from '../../moderation/bans.js'
import { cannotUndo, nameOf } from './report.js'
import { lockRun, type Undoing } from './subjects.js'

/** A column may round to seconds. */
const ROUNDING = 1000

function endOf({ expiresAt }: NotedBan): number {
  return expiresAt === null ? Infinity : Date.parse(expiresAt)
}

/** The host may have banned or unbanned the account without an entry. */
function isAsLeft({ action, createdAt }: LoggedStep, running: NotedBan | undefined): boolean {
  if (action === 'unban') return running === undefined
  return running !== undefined && Date.parse(running.at) <= createdAt.getTime() + ROUNDING
}

/** To bring the end of a ban forward is to unban, only later. */
function rulesFor(
  earlier: NotedBan | undefined,
  running: NotedBan | undefined,
): ('ban' | 'unban')[] {
  if (!earlier) return ['unban']
  return running && endOf(earlier) < endOf(running) ? ['ban', 'unban'] : ['ban']
}

export async function undoBanStep(
  undoing: Undoing,
  accounts: TableResource,
  step: LoggedStep,
): Promise<void> {
  const { call, report, reason, quiet } = undoing
  const { table } = accounts
  const earlier = step.notes?.ban
  const [row] = await lockRun(undoing, accounts, [step], {
    rules: [ruleOf(accounts, 'ban'), ruleOf(accounts, 'unban')],
    prepare: () =>
      lockCascadeRoots(call, accounts, [step.subjectId], {
        lock: 'no key update',
        trashed: 'with',
      }),
    async decide(found) {
      for (const { record } of found.map(({ item }) => item))
        for (const name of rulesFor(earlier, notedBan(table, record)))
          await authorize(call, ruleOf(accounts, name), { record }, `${name} ${nameOf(step)}`)
    },
  })
  if (!row) return
  if (!step.notes) throw cannotUndo(`an erasure has cleared its entry on ${nameOf(step)}`)
  const { item, later } = row
  const running = notedBan(table, item.record)
  const laterBans = later.filter(({ action }) => action === 'ban' || action === 'unban')
  if (!isAsLeft(step, running) || isReplaced(step, laterBans)) report.skip(step, 'replaced')
  else if (!earlier) report.count((await unban(call, accounts, item, { reason, quiet })).counts)
  else if (!running && endOf(earlier) <= Date.now()) report.skip(step, 'expired')
  else report.count(await putBanBack(call, accounts, item, earlier, { reason, quiet }))
}
