// An API in a process of its own, for a test that gives it little memory. It prints its address.
import { MikroORM } from '@mikro-orm/postgresql'
import Fastify from 'fastify'
import jsonapi from 'fastify-jsonapi-softdelete'
import { entities, resources } from './scrolls.js'

const orm = await MikroORM.init({ entities, clientUrl: process.argv[2] })
const app = Fastify()
await app.register(jsonapi, { orm, resources, atomic: true })
process.on('disconnect', () => process.exit())
process.send!(await app.listen({ host: '127.0.0.1', port: 0 }))
