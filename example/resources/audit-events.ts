import { defineResource } from 'fastify-jsonapi-softdelete'
import { AuditEvent } from '../entities.js'
import { queryable } from './fields.js'
import { isStaff } from './rules.js'

export const auditEvents = defineResource({
  type: 'audit-events',
  entity: AuditEvent,
  attributes: {
    action: queryable,
    subjectType: queryable,
    subjectId: queryable,
    actorId: queryable,
    reason: queryable,
    counts: {},
    changes: {},
    changeId: { filterable: true },
    undoes: {},
    createdAt: queryable,
  },
  readOnly: true,
  policy: { read: isStaff },
})
